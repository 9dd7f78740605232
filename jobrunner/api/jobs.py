"""Loading, building and running jobs."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from jobrunner import loading
from jobrunner.api.memory import plain
from jobrunner.errors import JobError, StartjobError
from jobrunner.files.programs import ProgramFolders
from jobrunner.job.build import build_job
from jobrunner.job.model import Job
from jobrunner.job.yaml_job import parse_yaml
from jobrunner.runs.options import RunOptions
from jobrunner.runs.runner import run_job
from jobrunner.text import Text

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class RunResult:
    """Says where a run left its files, and what it warned of."""

    run_dir: Path
    """Holds the listings and manifest.json."""
    outputs: tuple[Path, ...]
    warnings: tuple[str, ...]
    report: Path | None


def load_job(
    path: PathLike,
    variables: Mapping[str, object] | None = None,
    arguments: Sequence[str] = (),
    *,
    programs: PathLike | Sequence[PathLike] = (),
) -> Job:
    """Load a YAML job or a deck.

    `variables` are as ``--set``, `programs` as ``--programs``, and `arguments` are a deck's $1, $2.
    """
    overrides = {name: str(value) for name, value in (variables or {}).items()}
    try:
        return loading.load_job(Path(path), overrides, arguments, _program_folders(programs))
    except StartjobError as error:
        raise JobError(*error.problems) from None


def make_job(
    steps: Sequence[Mapping[str, Any] | str],
    *,
    name: str = "job",
    seed: int = 0,
    folder: PathLike = ".",
) -> Job:
    """Build a job from steps written as in YAML. Its relative paths start at `folder`.

    >>> make_job(["synth", {"gain": {"agc_ms": 500}}, {"write": "out.sgy"}], name="agc").name
    'agc'
    """
    # By way of YAML, so that errors can quote it and the manifest holds a job that can be kept.
    document = plain({"name": name, "seed": seed, "steps": steps})
    try:
        content = yaml.safe_dump(document, sort_keys=False, default_flow_style=None)
    except yaml.YAMLError as error:
        raise JobError(
            f"a job holds text, numbers, lists and mappings, not {error.args[-1]!r}"
        ) from None
    text = Text.of(f"<{name}>", content.replace("${", "$${"))
    try:
        return build_job(parse_yaml(text, Path(folder), {}))
    except StartjobError as error:
        raise JobError(*error.problems) from None


def run(
    job: Job | PathLike,
    *,
    run_dir: PathLike | None = None,
    threads: int | None = None,
    report: bool = False,
    programs: PathLike | Sequence[PathLike] = (),
) -> RunResult:
    """Run a job as `startjob` does, printing nothing.

    `programs` are the folders of outside programs that it may call, each as ``--programs``.
    Raises JobError if it is refused before anything runs, and RunError if it fails after.
    """
    options = RunOptions(None if run_dir is None else Path(run_dir), threads, report)
    job = job if isinstance(job, Job) else load_job(job, programs=programs)
    if programs:
        job = job.model_copy(update={"programs": _program_folders(programs)})
    outcome = run_job(job, options)
    if failure := outcome.run.failure or outcome.unrecorded:
        failure.pass_on_interrupt()
    if outcome.error:
        raise outcome.error
    outputs = [f.location for f in outcome.run.facts if f.role == "output" and f.location]
    return RunResult(outcome.run_dir, tuple(outputs), tuple(outcome.run.warnings()), outcome.report)


def _program_folders(given: PathLike | Sequence[PathLike]) -> ProgramFolders:
    return ProgramFolders.parse([given] if isinstance(given, str | os.PathLike) else given)
