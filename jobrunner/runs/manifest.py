"""manifest.json: what a run did, in enough detail to do it again and to prove the result."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from jobrunner.engine.files import Role, UsedFile
from jobrunner.engine.planning.stage import Stage
from jobrunner.engine.run import Run
from jobrunner.errors import Place, Problem, StartjobError, system_reason
from jobrunner.runs.environment import describe_environment
from jobrunner.runs.migration import migrate_manifest
from jobrunner.steps.base import Sink
from jobrunner.steps.base.registry import plug_in_for

MANIFEST_NAME = "manifest.json"
MANIFEST_VERSION = 2
MAX_MANIFEST_BYTES = 256 * 2**20

_Count = Annotated[int, Field(ge=0, lt=2**63)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class JobEntry(_Part):
    """The job as it was given."""

    name: str
    file: str | None
    text: str | None
    folder: str
    """Where its relative paths started."""
    folder_from_run: str
    """The same, from the run folder, which still holds when both have been moved together."""
    run_folder: str | None = None
    """Where the run folder was made, which tells a copy of it from one that was moved."""
    variables: dict[str, str]
    seed: int
    listing: str
    scratch: dict[str, list[str]] = {}
    """The files that were written and not kept, each with the paths by which steps read it."""


class ProgramEntry(_Part):
    """The outside program that a step started."""

    path: str
    sha256: str
    format: str
    arguments: list[str]


class StepEntry(_Part):
    """One step: what it was asked to do, and the measures of what came out of it."""

    step: str
    plug_in: bool
    """Whether a plug-in gave the step, since a built-in step may have the same name."""
    program: ProgramEntry | None = None
    label: str | None
    inputs: list[int]
    """The steps that it read, counted from 1."""
    parameters: dict[str, Any]
    matches: dict[str, list[str]] = {}
    """The files that each of its patterns stood for, in order."""
    history: str
    listing: str
    fingerprint: str
    records: _Count
    traces: _Count
    dead_traces: _Count
    peak: float
    rms: float
    cpu_seconds: float


class FileEntry(_Part):
    """One file that the run read or wrote."""

    role: Role
    path: str
    """As the job spells it."""
    location: str | None
    """Absolute; None for a pipe or device."""
    size: _Count | None
    sha256: str | None
    read_as: list[str] = []
    """For an output, the paths by which later steps read it."""
    holds_traces: bool = False
    """For an output, whether it is a trace file."""


class Manifest(_Part):
    """The record of one run."""

    format: Literal["startjob-manifest"] = "startjob-manifest"
    version: int = MANIFEST_VERSION
    status: Literal["started", "completed", "failed"]
    """A run that was killed stays "started"."""
    started: str
    seconds: float
    threads: int
    error: str | None
    warnings: list[str]
    job: JobEntry
    steps: list[StepEntry]
    files: list[FileEntry]
    environment: dict[str, str]
    workers: list[dict[str, str]] = []
    """Each different environment of the Dask workers that did a part of the work."""

    def why_incomplete(self) -> str | None:
        """Say what became of a run that did not complete, to follow "the run"."""
        return {"failed": "failed", "started": "is still running, or was killed"}.get(self.status)

    def to_json(self) -> str:
        """Return the text of manifest.json, which is plain ASCII."""
        # The standard library's, since only it can write a file name that is not valid UTF-8.
        return json.dumps(self.model_dump(), indent=2) + "\n"


def describe_run(run: Run, run_dir: Path, job_listing: str, step_listings: list[str]) -> Manifest:
    """Make the manifest of a run as it stands now."""
    job, failure = run.job, run.failure
    trace_files = {s.plan.path for s in run.stages if isinstance(s.plan, Sink) and s.plan.stored}
    error = None
    if failure:
        error = "\n".join([*map(str, failure.problems), failure.where]).strip()
    return Manifest(
        status="failed" if failure else "completed" if run.finished else "started",
        started=run.started.isoformat(),
        seconds=round(run.seconds, 3),
        threads=run.threads,
        error=error,
        warnings=run.warnings(),
        job=JobEntry(
            name=job.name,
            file=job.file.path if job.file else None,
            text=job.text.content if job.text else None,
            folder=str(job.folder.resolve()),
            folder_from_run=os.path.relpath(job.folder.resolve(), run_dir.resolve()),
            run_folder=str(run_dir.resolve()),
            variables=job.variables,
            seed=job.seed,
            listing=job_listing,
            scratch={path: list(run.files.read_as(path)) for path in job.scratch},
        ),
        steps=[_step(run, *each) for each in zip(run.stages, step_listings, strict=True)],
        files=[_file(file, file.path in trace_files) for file in run.facts],
        environment=describe_environment(stage.name for stage in run.stages),
    )


def _file(file: UsedFile, holds_traces: bool) -> FileEntry:
    fields = vars(file) | {"location": file.location and str(file.location)}
    return FileEntry.model_validate(
        fields | {"holds_traces": holds_traces and file.role == "output"}
    )


def _step(run: Run, stage: Stage, listing_name: str) -> StepEntry:
    tally = run.tally(stage.index)
    return StepEntry(
        step=stage.name,
        plug_in=plug_in_for(stage.name) is not None,
        label=stage.call.label,
        inputs=[index + 1 for index in stage.call.inputs],
        parameters=stage.call.parameters(),
        matches={each: list(found) for each, found in (stage.call.matches or {}).items()},
        history=stage.call.history,
        listing=listing_name,
        fingerprint=tally.fingerprint,
        records=tally.records,
        traces=tally.traces,
        dead_traces=tally.dead,
        peak=tally.peak,
        rms=tally.rms,
        cpu_seconds=round(run.accounts[stage.index].seconds, 3),
    )


def read_manifest(path: Path) -> Manifest:
    """Read a manifest file of any version."""
    try:
        size = min(path.stat().st_size, MAX_MANIFEST_BYTES + 1)
        with path.open("rb") as file:
            return parse_manifest(file.read(size), str(path))
    except OSError as error:
        raise StartjobError(
            f"cannot read {path}: {system_reason(error)}; "
            "give the folder that a run names as the place of its listings"
        ) from None


def parse_manifest(data: bytes, name: str) -> Manifest:
    """Check the bytes of a manifest, and bring one of an earlier version up to date."""

    def refusal(message: str) -> StartjobError:
        return StartjobError(Problem(message, Place(name)))

    if len(data) > MAX_MANIFEST_BYTES:
        raise refusal(f"this is over {MAX_MANIFEST_BYTES >> 20} MB, the limit for a manifest")
    try:
        fields = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise refusal(f"the manifest is damaged: {error}") from None
    if not isinstance(fields, dict) or fields.get("format") != "startjob-manifest":
        raise refusal("this is not a startjob manifest")
    if fields.get("version") not in range(1, MANIFEST_VERSION + 1):
        raise refusal(
            f"this manifest has version {fields.get('version')}, and this startjob reads "
            f"up to version {MANIFEST_VERSION}; install a newer startjob"
        )
    try:
        return Manifest.model_validate(migrate_manifest(fields))
    except ValidationError as error:
        detail = error.errors()[0]
        where = ".".join(map(str, detail["loc"]))
        raise refusal(f"the manifest is damaged at {where}: {detail['msg']}") from None
