"""The job that a manifest describes, from its resolved steps.

The job's text is not read again, so no later change of a default, of a parser or of a card file
can change what runs.
"""

from __future__ import annotations

from pathlib import Path

from pydantic import ValidationError

from jobrunner.errors import JobError, StartjobError
from jobrunner.job.build import MAX_STEPS
from jobrunner.job.model import Call, Job
from jobrunner.runs.manifest import Manifest, StepEntry
from jobrunner.steps.base import Given, Step
from jobrunner.steps.base.registry import built_in_step, plug_in_step
from jobrunner.text import Text


def rebuild_job(manifest: Manifest, folder: Path) -> Job:
    """Make the job again, with `folder` as the start of its paths."""
    if not 0 < len(manifest.steps) <= MAX_STEPS:
        raise JobError(f"the manifest is damaged: a job has 1 to {MAX_STEPS} steps")
    calls, problems = [], []
    for index, entry in enumerate(manifest.steps):
        try:
            calls.append(_call(index, entry))
        except StartjobError as error:
            problems.append(f"step {index + 1} ({entry.step}) cannot be replayed: {error}")
    if problems:
        raise JobError(*problems)
    job = manifest.job
    return Job(
        name=job.name,
        folder=folder,
        calls=tuple(calls),
        scratch=tuple(job.scratch),
        seed=job.seed,
        variables=job.variables,
        text=None if job.text is None else Text.of(job.file or job.name, job.text),
    )


def _step_class(entry: StepEntry) -> type[Step]:
    """Find the step that ran, since a plug-in and a step of ours may share a name."""
    if found := (plug_in_step if entry.plug_in else built_in_step)(entry.step):
        return found
    if not entry.plug_in:
        raise StartjobError(
            "there is no such step here; install the startjob that made the archive"
        )
    if built_in_step(entry.step):
        raise StartjobError(
            f"it was a plug-in, and startjob's own {entry.step} is another step; "
            "install the package that provided it"
        )
    raise StartjobError("there is no such step here; install the package that provides it")


def _call(index: int, entry: StepEntry) -> Call:
    step_class = _step_class(entry)
    try:
        step = step_class.model_validate(entry.parameters)
    except ValidationError as error:
        detail = error.errors()[0]
        where = ".".join(map(str, detail["loc"])) or "its parameters"
        raise StartjobError(
            f"{where}: {detail['msg']}; install the versions that made the archive"
        ) from None
    expected = 0 if step.starts_pipeline(index == 0) else 2 if step_class.other_input else 1
    if len(entry.inputs) != expected or not all(0 < each <= index for each in entry.inputs):
        raise StartjobError(f"the manifest is damaged: it cannot read steps {entry.inputs}")
    inputs = tuple(number - 1 for number in entry.inputs)
    given = Given(values=dict(entry.parameters))
    return Call(step, inputs, given, entry.label, entry.history, entry.matches)
