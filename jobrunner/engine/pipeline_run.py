"""One pipeline of a run: on workers if it can be split, and otherwise on threads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from jobrunner.dsp.compiled import choice
from jobrunner.engine.cluster.split import OneRecordError, UnsplittableError
from jobrunner.engine.failure import blaming
from jobrunner.engine.flow.gates import Observer
from jobrunner.engine.flow.scheduler import Scheduler
from jobrunner.engine.flow.tally import Tally
from jobrunner.engine.flow.wiring import Wiring
from jobrunner.engine.planning.halves import is_storing
from jobrunner.engine.planning.pipelines import Pipeline
from jobrunner.engine.planning.record_memory import threads_that_fit
from jobrunner.engine.planning.stage import Stage
from jobrunner.log import Log
from jobrunner.steps.base import Sink, Source

if TYPE_CHECKING:
    from jobrunner.engine.run import Run

Progress = Callable[[int, int | None, int], None]
"""Told the traces read so far, how many there are if that is known, and the bytes of each."""


class Cluster(Protocol):
    """Workers that can share a pipeline."""

    def run(
        self, run: Run, pipeline: Pipeline, stages: list[Stage], progress: Callable[[int], None]
    ) -> None:
        """Run the pipeline on the workers, or raise `UnsplittableError` and change no account."""

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        """Do the work on each item side by side, and give the results in order."""


def run_pipeline(
    run: Run,
    pipeline: Pipeline,
    stages: list[Stage],
    progress: Progress | None,
    observe: Callable[[Stage], Observer | None] | None,
) -> None:
    """Move all the traces of a pipeline, and let each of its steps conclude."""
    total, trace_bytes = _source_traces(stages), 240 + 4 * stages[0].plan.output.axis.samples

    def advance(traces: int) -> None:
        if progress:
            progress(traces, total, trace_bytes)

    choice.expect((total or 0) * stages[0].plan.output.axis.samples)
    advance(0)
    for stage in filter(is_storing, stages):
        with blaming(stage, 1):
            run.stores.require_room(stage)
    observers = {
        stage.index: found
        for stage in map(run.stage, pipeline.steps)
        if observe and not stage.is_hold and (found := observe(stage))
    }
    if not _ran_on_workers(run, pipeline, stages, advance, bool(observers)):
        outputs = {s.index: run.open_output(s) for s in stages if isinstance(s.plan, Sink)}
        threads = threads_that_fit(stages, run.threads)
        Scheduler(stages, run.accounts, Wiring(outputs, observers), threads).run(advance)
        for stage in (stage for stage in stages if stage.index in outputs):
            with blaming(stage, run.tally(stage.counted_by).records):
                outputs[stage.index].close()
    for stage in stages:
        with blaming(stage, run.tally(stage.counted_by).records):
            _conclude(run, stage)


def _ran_on_workers(
    run: Run,
    pipeline: Pipeline,
    stages: list[Stage],
    advance: Callable[[int], None],
    is_watched: bool,
) -> bool:
    if run.cluster is None:
        return False
    try:
        if is_watched:
            raise UnsplittableError("--report draws the samples, which stay on the workers")
        run.cluster.run(run, pipeline, stages, advance)
    except UnsplittableError as reason:
        # A section is one record, and small beside the gathers that it was made of.
        expected = isinstance(reason, OneRecordError) and stages[0].resumed
        remarks = run.notes if expected else run.job_warnings
        remarks.append(f"{stages[0].title} and its pipeline ran locally: {reason}")
        return False
    return True


def _conclude(run: Run, stage: Stage) -> None:
    log, whole = run.accounts[stage.index].log, run.stage(stage.index)
    if is_storing(stage):
        run.stores.seal(stage, log)
    elif not stage.is_hold:
        stage.plan.conclude(log)
        if stage.resumed:
            whole.plan.conclude(log)
        for path, content in log.files.items():
            run.files.save(path, content)
        _warn_of_oddities(run.tally(stage.index), [run.tally(each) for each in whole.sources], log)


def _warn_of_oddities(tally: Tally, before: list[Tally], log: Log) -> None:
    if not tally.traces and all(each.traces for each in before):
        log.warn("no trace came out of it")
    if tally.non_finite and not any(each.non_finite for each in before):
        log.warn(f"{tally.non_finite:,} samples of its output are NaN or infinite")


def _source_traces(stages: list[Stage]) -> int | None:
    counts = [stage.plan.traces for stage in stages if isinstance(stage.plan, Source)]
    return None if None in counts else sum(count or 0 for count in counts)
