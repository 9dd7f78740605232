"""Checks a job against its inputs' headers, step by step, before any trace is processed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

from jobrunner.engine.file_checks import FileChecks
from jobrunner.engine.files import Files
from jobrunner.errors import JobError, Problem, StartjobError
from jobrunner.job.build import InvalidJobError, Unusable, in_file_order
from jobrunner.job.model import Call, Job
from jobrunner.log import Log
from jobrunner.steps.base import Plan, Sink, Source
from jobrunner.text import Text
from jobrunner.traces.input import Input
from jobrunner.traces.stream import Stream


@dataclass(frozen=True)
class Stage:
    """A step with its plan."""

    index: int
    call: Call
    inputs: tuple[Stream, ...]
    plan: Plan
    log: Log
    provisional: bool = False
    """It reads a file that an earlier pipeline has yet to write."""

    @property
    def name(self) -> str:
        return self.call.step.name

    @property
    def title(self) -> str:
        return f"step {self.index + 1} ({self.name})"


class _NotPlannableError(Exception):
    """The step rests on an earlier one whose problem has been reported."""


class Planner:
    def __init__(self, job: Job, files: Files) -> None:
        self.job = job
        self.stages: dict[int, Stage] = {}
        self.warnings: list[str] = []
        self.pipelines: list[list[int]] = []
        """Steps that pass records to each other, in an order in which files exist when read."""
        self._files = files
        self._checks = FileChecks(files)

    def plan_job(self) -> None:
        """Raises a JobError with every problem that can be found."""
        problems = self._checks.misnamed()
        if not problems:
            refused = self._checks.refused_reads()
            problems += self._checks.refused_writes()
            for index in range(len(self.job.calls)):
                problems += refused.get(index) or self._plan(index)
            problems += self._order_pipelines()
        if problems:
            raise JobError(*in_file_order(problems))
        self._warn_of_lost_work()

    def settle(self, pipeline: list[int]) -> list[Stage]:
        """A pipeline's stages, planned again if the files they waited for are new."""
        if any(self.stages[index].provisional for index in pipeline):
            return self.plan_pipeline(pipeline)
        return [self.stages[index] for index in pipeline]

    def plan_pipeline(self, pipeline: list[int]) -> list[Stage]:
        for index in pipeline:
            if problems := self._plan(index):
                raise StartjobError(*problems)
        return [self.stages[index] for index in pipeline]

    def _plan(self, index: int) -> list[Problem]:
        call = self.job.calls[index]
        unusable = isinstance(call.step, Unusable) and not call.step.passes_stream
        if unusable or not all(source in self.stages for source in call.inputs):
            return []
        inputs = tuple(self.stages[source].plan.output for source in call.inputs)
        context = _Context(self.job.seed, Log(), index, self._files, self._checks, self.stages)
        for warning in call.given.warnings:
            context.log.warn(warning)
        try:
            _require_agreement(inputs)
            plan = call.step.plan(context, *inputs)
        except _NotPlannableError:
            return []
        except StartjobError as error:
            # What is wrong with a source, unless it says otherwise, is wrong with its file.
            file = tuple(call.step.reads())[:1] if call.step.is_source else ()
            problems = [replace(each, field=each.field or file) for each in error.problems]
            return call.given.locate(call.step.name, problems)
        except Exception as error:
            return call.locate(StartjobError(describe_fault(error)))
        if not isinstance(plan, Sink):
            history = (*plan.output.history, call.history)
            plan = replace(plan, output=replace(plan.output, history=history))
        self.stages[index] = Stage(index, call, inputs, plan, context.log, context.provisional)
        return []

    def _order_pipelines(self) -> list[Problem]:
        calls = self.job.calls
        first = list(range(len(calls)))
        for index, call in enumerate(calls):
            joined = {first[each] for each in (index, *call.inputs)}
            first = [min(joined) if each in joined else each for each in first]
        file_links = [
            (index, field, writer)
            for index, call in enumerate(calls)
            for field, path in call.step.reads().items()
            if (writer := self._checks.writer_of(index, path)) is not None
        ]
        starts = sorted(set(first))
        sorter = TopologicalSorter[int](dict.fromkeys(starts, ()))
        for reader, _, writer in file_links:
            sorter.add(first[reader], first[writer])
        try:
            order = _earliest_first(sorter)
        except CycleError as error:
            reader, field, _ = next(link for link in file_links if first[link[0]] in error.args[1])
            message = (
                "this file is written by steps that run together with this one, so it is not "
                'there yet; take the traces with "as" and "from", or start a separate pipeline'
            )
            return calls[reader].locate(StartjobError(Problem(message, field=(field,))))
        self.pipelines = [[i for i, each in enumerate(first) if each == start] for start in order]
        return []

    def _warn_of_lost_work(self) -> None:
        calls = self.job.calls
        taken = {source for call in calls for source in call.inputs}
        self.warnings = [
            f"no step writes or reads the traces from {stage.title}"
            for index, stage in self.stages.items()
            if index not in taken and not stage.call.step.writes()
        ]


def load_for_planning(load: Callable[[], Job]) -> Job:
    """The job. If it is invalid, the error also holds the problems of its valid steps' plans."""
    try:
        return load()
    except InvalidJobError as invalid:
        problems = list(invalid.problems)
        files = Files(invalid.partial, hashing=False)
        try:
            if not _reads_a_pipe(files):  # which might keep the user waiting for these errors
                Planner(invalid.partial, files).plan_job()
        except JobError as error:
            problems += error.problems
        finally:
            files.close()
        raise JobError(*in_file_order(problems)) from None


def describe_fault(error: Exception) -> str:
    """An exception that nobody meant to raise, as a message."""
    if isinstance(error, MemoryError):
        return "out of memory; use smaller records (see read's key) or fewer --threads"
    if isinstance(error, OSError):
        return f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}"
    return f"unexpected {type(error).__name__}: {error}; the fault is the program's, so report it"


def source_traces(stages: list[Stage]) -> int | None:
    counts = [stage.plan.traces for stage in stages if isinstance(stage.plan, Source)]
    return None if None in counts else sum(count or 0 for count in counts)


def _reads_a_pipe(files: Files) -> bool:
    return any(files.is_stream(path) for c in files.job.calls for path in c.step.reads().values())


def _earliest_first(sorter: TopologicalSorter[int]) -> list[int]:
    sorter.prepare()
    order: list[int] = []
    ready: list[int] = []
    while sorter.is_active():
        ready = sorted([*ready, *sorter.get_ready()])
        order.append(ready.pop(0))
        sorter.done(order[-1])
    return order


def _require_agreement(inputs: tuple[Stream, ...]) -> None:
    if len(inputs) < 2:
        return
    first, second = inputs
    if str(first.axis) != str(second.axis):
        raise StartjobError(
            f"its two inputs must share a time axis, but one has {first.axis} "
            f"and the other {second.axis}"
        )
    sizes, other = first.survey.sizes(), second.survey.sizes()
    if sizes is None or other is None:
        return
    if len(sizes) != len(other):
        raise StartjobError(
            f"its two inputs must have the same records, but one has {len(sizes)} "
            f"and the other {len(other)}"
        )
    if (differ := sizes != other).any():
        at = int(differ.argmax())
        raise StartjobError(
            f"its two inputs must have the same traces, but record {at + 1} has {sizes[at]} "
            f"in one and {other[at]} in the other"
        )


@dataclass
class _Context:
    seed: int
    log: Log
    index: int
    files: Files
    checks: FileChecks
    stages: dict[int, Stage]
    provisional: bool = False

    def input(self, path: str) -> Input | Stream:
        writer = self._awaited_writer(path)
        if writer is None:
            return self.files.input(self.index, path)
        if writer not in self.stages:
            raise _NotPlannableError
        plan = self.stages[writer].plan
        if not isinstance(plan, Sink) or plan.stored is None:
            raise StartjobError(f'"{path}", from {self.stages[writer].title}, is no trace file')
        return plan.stored

    def text(self, path: str) -> Text | None:
        if self._awaited_writer(path) is not None:
            return None
        text = self.files.text(path)
        for inferred in text.inferred:
            self.log.note(inferred)
        return text

    def _awaited_writer(self, path: str) -> int | None:
        writer = None if self.files.is_written(path) else self.checks.writer_of(self.index, path)
        self.provisional |= writer is not None
        if writer is None and self._invalid_step_names(path):
            raise _NotPlannableError
        return writer

    def _invalid_step_names(self, path: str) -> bool:
        """Whether an earlier step that did not validate may be the one that writes this file."""
        earlier = self.files.job.calls[: self.index]
        return any(
            isinstance(c.step, Unusable) and path in c.given.values.values() for c in earlier
        )
