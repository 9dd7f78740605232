"""Compares the software that made an archive with the software that would replay it."""

from __future__ import annotations

import shlex
from collections.abc import Iterator

from jobrunner.engine.environment import describe_environment
from jobrunner.errors import JobError
from jobrunner.files.programs import ProgramFolders
from jobrunner.job.model import Job
from jobrunner.runs.manifest import Manifest
from jobrunner.steps.program import Program


def software_changes(manifest: Manifest) -> list[str]:
    """Name each version that is not as it was, as in "numpy 2.1.0 is now 2.4.6"."""
    now = describe_environment(step.step for step in manifest.steps if step.plug_in)
    changes = {
        (name, then): f"{name} {then}{where} is now {now.get(name, 'not installed')}"
        for where, environment in [
            *((" on the workers", each) for each in manifest.workers),
            ("", manifest.environment),
        ]
        for name, then in environment.items()
        if now.get(name) != then
    }
    return list(changes.values())


def commands(job: Job) -> list[str]:
    """List the outside commands that a replay would start, from the steps that will run."""
    return [f"step {number}: {_as_typed(step)}" for number, step in _programs(job)]


def _as_typed(step: Program) -> str:
    files = {"<": step.stdin, ">>" if step.append else ">": step.stdout}
    redirections = [f"{sign} {shlex.quote(path)}" for sign, path in files.items() if path]
    return " ".join([shlex.join(step.command), *redirections])


def program_changes(job: Job, manifest: Manifest, programs: ProgramFolders) -> list[str]:
    """Name each program that is not as it was, or refuse the replay if one is not allowed."""
    missing, changes = [], []
    for number, step in _programs(job):
        now, then = programs.find(step.command[0]), manifest.steps[number - 1].program
        if now is None:
            missing.append(programs.why_missing(step.command[0]))
            continue
        if then is None or now.sha256() != then.sha256:
            was = f"{then.path}, with SHA-256 {then.sha256[:12]}" if then else "not recorded"
            changes.append(f"the program {now.path} has changed; it was {was}")
        if then and then.format != now.form:
            changes.append(f"{now.path.name} was given {then.format}, and is now given {now.form}")
    if missing:
        raise JobError(*dict.fromkeys(missing))
    return list(dict.fromkeys(changes))


def _programs(job: Job) -> Iterator[tuple[int, Program]]:
    steps = enumerate((call.step for call in job.calls), 1)
    return ((number, step) for number, step in steps if isinstance(step, Program))
