"""Checks a step before its input has been seen, as after an outside program.

The step plans on streams that are made up, and unlike each other. A parameter that it refuses in
the same words on all of them is wrong whatever comes. Any other refusal must wait for the traces.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum

from jobrunner.errors import Problem, StartjobError
from jobrunner.job.model import Call
from jobrunner.steps.base import Plan
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.stream import Stream

_GUESSES = ((TimeAxis(2000, 4.0), 25.0), (TimeAxis(3001, 0.125, -10.0), 1.0))
"""Time axes, each with a spacing of traces."""


class Sight(IntEnum):
    """How much is known of the stream that a step gives."""

    NONE = 0
    FIRST_TRACES = 1
    FULL = 2


def plan_by_guess(
    call: Call, inputs: tuple[Stream, ...], sight: Sight, plan: Callable[..., Plan]
) -> Plan:
    """Return a plan that stands in until the step is planned again, or raise a certain refusal."""
    refusals: list[list[Problem]] = []
    for streams in _guesses(inputs) if sight is Sight.NONE else [inputs]:
        try:
            return replace(plan(*streams), used={})
        except StartjobError as error:
            refusals.append([each for each in error.problems if _is_about_given(each, call)])
    if certain := [each for each in refusals[0] if all(each in other for other in refusals)]:
        raise StartjobError(*certain)
    return Plan(output=inputs[0])


def _guesses(inputs: tuple[Stream, ...]) -> list[tuple[Stream, ...]]:
    return [
        tuple(replace(each, axis=axis, trace_spacing=gap, record_spacing=gap) for each in inputs)
        for axis, gap in _GUESSES
    ]


def _is_about_given(problem: Problem, call: Call) -> bool:
    """Tell a fault in what the user wrote from a lack that the real traces may not have."""
    names_a_file = any(f'"{path}"' in problem.message for path in call.paths())
    return (
        names_a_file
        or problem.place is not None
        or bool(problem.field and problem.field[0] in call.given.values)
    )
