"""One job over many values of its variables."""

from __future__ import annotations

import glob
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from jobrunner.engine.files import Files
from jobrunner.errors import JobError, StartjobError
from jobrunner.files.hashing import hash_file
from jobrunner.job.model import Call, Job
from jobrunner.runs.folder import folder_name
from jobrunner.runs.manifest import MANIFEST_NAME, FileEntry, Manifest, StepEntry, read_manifest
from jobrunner.steps.base.registry import is_plug_in
from jobrunner.steps.program import Program

MAX_CASES = 100_000


@dataclass(frozen=True)
class Case:
    """The values of the variables for one run."""

    variables: Mapping[str, str]

    def __str__(self) -> str:
        return " ".join(f"{name}={value}" for name, value in self.variables.items())

    def folder_prefix(self, job: Job) -> str:
        """Return the start of the names of its run folders."""
        return folder_name(f"{job.name} {self}") + "-"


def list_cases(each: Sequence[tuple[str, str]], job_folder: Path) -> list[Case]:
    """Make a case of every combination of the values."""
    values = {name: _values(name, given, job_folder) for name, given in each}
    if len(values) < len(each):
        raise JobError("--each names a variable twice; list its values once, as in a,b,c")
    if math.prod(map(len, values.values())) > MAX_CASES:
        raise JobError(f"--each would make more than {MAX_CASES:,} runs; give fewer values")
    combinations = itertools.product(*values.values())
    return [Case(dict(zip(values, combination, strict=True))) for combination in combinations]


def _values(name: str, given: str, job_folder: Path) -> list[str]:
    values: list[str] = []
    for item in (item.strip() for item in given.split(",")):
        if not item:
            raise JobError(f'--each {name}={given} has an empty value; write them as "a,b,c"')
        if glob.escape(item) == item:
            values.append(item)
            continue
        # The pattern starts where the user stands; the job's paths start at its own folder.
        paths = sorted(glob.glob(os.path.expanduser(item), recursive=True))  # noqa: PTH111, PTH207
        if not paths:
            raise JobError(f'--each {name}: no file matches "{item}" from the current folder')
        values += [
            p if Path(p).is_absolute() else os.path.relpath(p, job_folder.resolve()) for p in paths
        ]
    return list(dict.fromkeys(values))


def refuse_shared_outputs(jobs: Sequence[tuple[Case, Job]]) -> None:
    """Refuse cases of which one would replace a file that another writes or reads."""
    writers: dict[Path, Case] = {}
    each_files = [(case, Files(job)) for case, job in jobs]
    uses = [(case, files, call) for case, files in each_files for call in files.job.calls]
    for kind in ("writes", "reads"):
        for case, files, call in uses:
            for _, path in call.step.writes().items() if kind == "writes" else call.reads():
                if "\0" in path or files.is_stream(path):
                    continue
                if files.is_scratch(path) or files.awaits_run_folder(path):  # each run has its own
                    continue
                if kind == "writes":
                    writers.setdefault(files.real(path), case)
                if (writer := writers.get(files.real(path), case)) is not case:
                    names = " and ".join(f"${{{name}}}" for name in case.variables)
                    raise JobError(
                        f'the run for {writer} writes "{path}", which that for {case} also '
                        f"{kind}; give each its own name, by {names}"
                    )


def find_done(job: Job, case: Case, parent: Path) -> Path | None:
    """Find the latest completed run of the same job whose inputs and outputs are unchanged."""
    for folder in sorted(parent.glob(glob.escape(case.folder_prefix(job)) + "*"), reverse=True):
        try:
            manifest = read_manifest(folder / MANIFEST_NAME)
        except StartjobError:
            continue
        current = Files(job)
        current.place_run_folder(folder)
        files = [file for file in manifest.files if file.role != "job" and not file.added_to]
        if _same_job(manifest, current.job) and all(_intact(file, current) for file in files):
            return folder
    return None


def _same_job(manifest: Manifest, job: Job) -> bool:
    then = [(step.step, step.inputs, step.parameters, step.matches) for step in manifest.steps]
    now = [
        (c.step.name, [index + 1 for index in c.inputs], c.parameters(), c.matches or {})
        for c in job.calls
    ]
    is_same = manifest.status == "completed" and manifest.job.seed == job.seed and then == now
    return is_same and all(map(partial(_same_software, job), manifest.steps, job.calls))


def _same_software(job: Job, then: StepEntry, now: Call) -> bool:
    if isinstance(now.step, Program) and then.program:
        found = job.programs.find(now.step.command[0])
        return found is not None and found.sha256() == then.program.sha256
    return then.plug_in == is_plug_in(type(now.step))


def _intact(file: FileEntry, files: Files) -> bool:
    path = files.location(file.path)
    try:
        same_size = file.location is not None and path.stat().st_size == file.size
        return same_size and hash_file(path)[1] == file.sha256
    except (OSError, StartjobError):
        return False
