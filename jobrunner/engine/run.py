"""One job, from its plan to its outputs in place."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from types import TracebackType
from typing import Protocol, Self

from threadpoolctl import threadpool_limits

from jobrunner.engine.failure import Failure, blaming
from jobrunner.engine.files import Files, UsedFile
from jobrunner.engine.flow.accounts import Account
from jobrunner.engine.flow.pipeline import Flow, Observer
from jobrunner.engine.flow.tally import Tally
from jobrunner.engine.planning.planner import Planner
from jobrunner.engine.planning.stage import Stage
from jobrunner.job.model import Job
from jobrunner.signals import uninterrupted
from jobrunner.steps.base import Sink, Source

# Reading and writing are serial, so more threads would add memory and little speed.
_MOST_DEFAULT_THREADS = 8

Progress = Callable[[int, int | None, int], None]
"""Told the traces read so far, how many there are if that is known, and the bytes of each."""


class Cluster(Protocol):
    def run(
        self,
        run: Run,
        stages: list[Stage],
        progress: Callable[[int], None],
        observers: Mapping[int, Observer],
    ) -> str | None:
        """Run the pipeline on workers, or say why it cannot be split."""


def default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_DEFAULT_THREADS)


class Run:
    """Making one plans the job, and raises a JobError if it is refused; nothing is written yet."""

    def __init__(
        self,
        job: Job,
        *,
        threads: int | None = None,
        locations: Mapping[str, Path] | None = None,
        hashing: bool = True,
    ) -> None:
        self.threads = threads or default_threads()
        self.files = Files(job, locations, hashing=hashing, threads=self.threads)
        self.job = self.files.job
        self.started = datetime.now(UTC)
        self.seconds = 0.0
        self.finished = False
        self.failure: Failure | None = None
        self.facts: list[UsedFile] = []
        self.notes = list(job.inferred)
        self.accounts = {index: Account() for index in range(len(job.calls))}
        self._clock = time.perf_counter()
        self._planner = Planner(self.job, self.files)
        try:
            self._planner.plan_job()
        except BaseException:
            self.files.close()
            raise
        self.job_warnings = [*job.warnings, *self._planner.warnings]

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.files.close()

    @property
    def stages(self) -> list[Stage]:
        return list(self._planner.stages.values())

    def tally(self, index: int) -> Tally:
        """Of a step's output. A sink passes its traces on, so they are not measured twice."""
        stage = self._planner.stages[index]
        is_sink = isinstance(stage.plan, Sink)
        return self.tally(stage.call.inputs[0]) if is_sink else self.accounts[index].tally

    def step_warnings(self, stage: Stage) -> list[str]:
        found = stage.log.warning_texts() + self.accounts[stage.index].log.warning_texts()
        return list(dict.fromkeys(found))

    def warnings(self) -> list[str]:
        of_steps = [f"{s.title}: {text}" for s in self.stages for text in self.step_warnings(s)]
        return self.job_warnings + of_steps

    def execute(
        self,
        progress: Progress | None = None,
        observe: Callable[[Stage], Observer | None] | None = None,
        cluster: Cluster | None = None,
    ) -> None:
        """Whatever stops the run ends up in `failure`, and then no output has been touched."""
        try:
            self.files.folders.make()
            # One BLAS thread: ours already fill the cores, and its sums must not vary with them.
            with threadpool_limits(1):
                for pipeline in self._planner.pipelines:
                    self._run_pipeline(self._planner.settle(pipeline), progress, observe, cluster)
                    self.files.release(pipeline)
            facts = self.files.facts(complete=True)
            with uninterrupted():
                self.files.commit()
                self.facts, self.finished = facts, True
        except (Exception, KeyboardInterrupt) as error:
            if not self.finished:
                self.failure = Failure.of(error)
                self.facts, self.finished = self.files.facts(complete=False), True
        finally:
            self.files.close()
            self.seconds = time.perf_counter() - self._clock

    def _run_pipeline(
        self,
        stages: list[Stage],
        progress: Progress | None,
        observe: Callable[[Stage], Observer | None] | None,
        cluster: Cluster | None,
    ) -> None:
        total, trace_bytes = _source_traces(stages), 240 + 4 * stages[0].plan.output.axis.samples

        def advance(traces: int) -> None:
            if progress:
                progress(traces, total, trace_bytes)

        advance(0)
        observers = {s.index: found for s in stages if observe and (found := observe(s))}
        reason = cluster.run(self, stages, advance, observers) if cluster else None
        if reason:
            self.job_warnings.append(f"{stages[0].title} and its pipeline ran locally: {reason}")
        if reason or not cluster:
            self._run_here(stages, advance, observers)
        for stage in stages:
            with blaming(stage, self.tally(stage.counted_by).records):
                stage.plan.conclude(self.accounts[stage.index].log)
                for path, content in self.accounts[stage.index].log.files.items():
                    self.files.save(path, content)
            self._warn_of_oddities(stage)

    def _run_here(
        self, stages: list[Stage], advance: Callable[[int], None], observers: Mapping[int, Observer]
    ) -> None:
        sinks = [(stage, stage.plan) for stage in stages if isinstance(stage.plan, Sink)]
        outputs = {}
        for stage, plan in sinks:
            with blaming(stage, 1):
                outputs[stage.index] = self.files.output(plan.path)
        Flow(stages, self.accounts, outputs, self.threads, observers=observers).run(advance)
        for stage, _ in sinks:
            with blaming(stage, self.tally(stage.index).records):
                outputs[stage.index].close()

    def _warn_of_oddities(self, stage: Stage) -> None:
        tally, log = self.tally(stage.index), self.accounts[stage.index].log
        before = [self.tally(source) for source in stage.call.inputs]
        if not tally.traces and all(each.traces for each in before):
            log.warn("no trace came out of it")
        if tally.non_finite and not any(each.non_finite for each in before):
            log.warn(f"{tally.non_finite:,} samples of its output are NaN or infinite")


def _source_traces(stages: list[Stage]) -> int | None:
    counts = [stage.plan.traces for stage in stages if isinstance(stage.plan, Source)]
    return None if None in counts else sum(count or 0 for count in counts)
