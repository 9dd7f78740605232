"""Checks a job against its inputs' headers, step by step, before any trace is processed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from jobrunner.engine.failure import describe_fault
from jobrunner.engine.files import Files
from jobrunner.engine.planning.file_checks import FileChecks
from jobrunner.engine.planning.pipelines import order_pipelines
from jobrunner.engine.planning.stage import NotPlannableError, PlanContext, Stage
from jobrunner.engine.planning.unread_words import unread_word_warnings
from jobrunner.errors import JobError, Problem, StartjobError
from jobrunner.job.build import InvalidJobError, Unusable, in_file_order
from jobrunner.job.model import Call, Job
from jobrunner.log import Log
from jobrunner.steps.base import Plan, Sink
from jobrunner.steps.base.input_checks import check_inputs
from jobrunner.traces.stream import Stream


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
            try:
                self.pipelines = order_pipelines(self.job.calls, self._checks)
            except StartjobError as error:
                problems += error.problems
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
        context = PlanContext(self.job.seed, Log(), index, self._files, self._checks, self.stages)
        for warning in call.given.warnings:
            context.log.warn(warning)
        try:
            _require_agreement(inputs)
            plan = _plan_with_history(call, context, inputs)
        except NotPlannableError:
            return []
        except StartjobError as error:
            # What is wrong with a source, unless it says otherwise, is wrong with its file.
            file = tuple(call.step.reads())[:1] if call.step.is_source else ()
            problems = [replace(each, field=each.field or file) for each in error.problems]
            return call.given.locate(call.step.name, problems)
        except Exception as error:
            return call.locate(StartjobError(describe_fault(error)))
        self.stages[index] = Stage(index, call, inputs, plan, context.log, context.provisional)
        return []

    def _warn_of_lost_work(self) -> None:
        calls = self.job.calls
        taken = {source for call in calls for source in call.inputs}
        self.warnings = [
            f"no step writes or reads the traces from {stage.title}"
            for index, stage in self.stages.items()
            if index not in taken and not stage.call.step.writes()
        ]
        self.warnings += unread_word_warnings(self.stages)


def load_for_planning(load: Callable[[], Job]) -> Job:
    """The job. If it is invalid, the error also holds the problems of its valid steps' plans."""
    try:
        return load()
    except InvalidJobError as invalid:
        problems = list(invalid.problems)
        files = Files(invalid.partial, hashing=False)
        try:
            if not _reads_a_pipe(files):  # which might keep the user waiting for these errors
                Planner(files.job, files).plan_job()
        except JobError as error:
            problems += error.problems
        finally:
            files.close()
        raise JobError(*in_file_order(problems)) from None


def _plan_with_history(call: Call, context: PlanContext, inputs: tuple[Stream, ...]) -> Plan:
    """Each step adds its entry. That of a sink goes into its own file, and no further."""

    def with_entry(stream: Stream) -> Stream:
        return replace(stream, history=(*stream.history, call.history))

    check_inputs(call.step, inputs, context.log)
    plan = call.step.plan(context, *(map(with_entry, inputs) if call.step.writes() else inputs))
    output = replace(plan.output, history=inputs[0].history) if inputs else plan.output
    if call.step.reshapes and not plan.keeps_shape:
        output = output.with_other_traces()
    return replace(plan, output=output if isinstance(plan, Sink) else with_entry(output))


def _reads_a_pipe(files: Files) -> bool:
    return any(files.is_stream(path) for c in files.job.calls for _, path in c.reads())


def _require_agreement(inputs: tuple[Stream, ...]) -> None:
    if len(inputs) < 2:
        return
    first, second = inputs
    if str(first.axis) != str(second.axis):
        raise StartjobError(
            f"its two inputs must share a time axis, but one has {first.axis} "
            f"and the other {second.axis}"
        )
    sizes, other = first.outline.sizes(), second.outline.sizes()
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
