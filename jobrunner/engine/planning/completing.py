"""Asks one step for its plan, with the checks before it and the additions after it."""

from __future__ import annotations

from dataclasses import replace

from jobrunner.engine.planning.stage import PlanContext
from jobrunner.errors import StartjobError
from jobrunner.job.model import Call
from jobrunner.steps.base import Plan, Sink, WholeStream
from jobrunner.steps.base.input_checks import check_inputs
from jobrunner.steps.common.empty_range import watching_range
from jobrunner.traces.stream import Stream


def completed_plan(call: Call, context: PlanContext, *inputs: Stream) -> Plan:
    """Ask the step for its plan, and add what follows from its shape, and its history entry.

    The entry of a sink goes into its own file, and no further.
    """

    def with_entry(stream: Stream) -> Stream:
        return replace(stream, history=(*stream.history, call.history))

    _require_agreement(inputs)
    check_inputs(call.step, inputs, context.log)
    plan = call.step.plan(context, *(map(with_entry, inputs) if call.step.writes() else inputs))
    plan = watching_range(call.step, plan.applied_to(inputs[0])) if inputs else plan
    output = replace(plan.output, history=inputs[0].history) if inputs else plan.output
    output = output.with_other_traces() if call.step.reshapes else output
    output = replace(output, is_forecast=True) if isinstance(plan, WholeStream) else output
    return replace(plan, output=output if isinstance(plan, Sink) else with_entry(output))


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
