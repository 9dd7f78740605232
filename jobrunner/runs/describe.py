"""Makes the manifest of a run."""

from __future__ import annotations

import os
from pathlib import Path

from jobrunner.engine.environment import describe_environment, plug_in_names
from jobrunner.engine.planning.stage import Stage
from jobrunner.engine.run import Run
from jobrunner.engine.used_file import UsedFile
from jobrunner.runs.manifest import FileEntry, JobEntry, Manifest, ProgramEntry, StepEntry
from jobrunner.steps.base import Sink
from jobrunner.steps.base.registry import is_plug_in


def describe_run(run: Run, run_dir: Path, job_listing: str, step_listings: list[str]) -> Manifest:
    """Make the manifest of a run as it stands now."""
    job, failure = run.job, run.failure
    trace_files = {path for stage in run.stages for path in _trace_files(stage)}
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
        environment=describe_environment(plug_in_names(job)),
        workers=run.workers,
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
        plug_in=is_plug_in(type(stage.call.step)),
        program=_program(run, stage),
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


def _trace_files(stage: Stage) -> list[str]:
    if isinstance(stage.plan, Sink):
        return [stage.plan.path] if stage.plan.stored else []
    return list(stage.call.step.writes().values()) if stage.has_ended and stage.resumed else []


def _program(run: Run, stage: Stage) -> ProgramEntry | None:
    if (started := run.programs.started.get(stage.index)) is None:
        return None
    return ProgramEntry(
        path=str(started.executable.path),
        sha256=started.sha256,
        format=started.executable.form,
        arguments=list(started.arguments),
        printed_sha256=started.printed_sha256,
    )
