"""Any step on a NumPy array."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jobrunner.api.memory import (
    HeaderValues,
    array_call,
    array_stream,
    as_records,
    run_calls,
    step_call,
)
from jobrunner.errors import JobError
from jobrunner.listing.pages import step_listing
from jobrunner.steps.base import Step
from jobrunner.steps.base.registry import require_step
from jobrunner.traces.arrays import Samples
from jobrunner.traces.headers import Headers
from jobrunner.traces.record import Record, Traces


@dataclass(frozen=True, eq=False)
class Applied:
    """What a step made of an array."""

    samples: Samples = field(repr=False)
    """Shaped like the input; (records, traces, samples) where one record became several, and
    (traces, samples) where the records came out unequal."""
    headers: Headers = field(repr=False)
    """``headers["offset"]`` has a value for each trace, through all the records."""
    interval_ms: float
    delay_ms: float
    warnings: tuple[str, ...]
    listing: str = field(repr=False)


def apply(
    step: str,
    samples: Record | ArrayLike | None,
    parameters: Any = None,
    *,
    interval_ms: float | None = None,
    delay_ms: float = 0.0,
    headers: HeaderValues | None = None,
    other: Record | ArrayLike | None = None,
    seed: int = 0,
) -> Applied:
    """Run one step on a trace, a record, or an array of records by traces by samples.

    `parameters` are as in a YAML job. A `Record` brings its headers; for an array, `headers` are a
    record's or an earlier result's, or words with one value, or one per trace. `other` is the
    second input of `subtract` or `response`. A step that makes its own traces, such as `synth`,
    takes None for `samples`.

    >>> result = apply("mute", np.ones((2, 4)), {"velocity": 1000, "ramp_ms": 0},
    ...                interval_ms=4, headers={"offset": [4, 8]})
    >>> result.samples.tolist(), result.headers["VPick1"].tolist()
    ([[0.0, 1.0, 1.0, 1.0], [0.0, 0.0, 1.0, 1.0]], [4, 8])
    """
    step_class = require_step(step)
    values = _named(step_class, parameters)
    if isinstance(samples, Record):
        headers = samples.headers if headers is None else headers
        samples = samples.samples
    if (samples is None) != step_class.is_source:
        raise JobError(
            f"{step} takes {'None for its' if step_class.is_source else 'an array of'} samples"
        )
    if (other is None) != (step_class.other_input is None):
        raise JobError(
            f"{step} takes {'a' if step_class.other_input else 'no'} second array, `other`"
        )
    if step_class.other_input:
        values[step_class.other_input] = "other"
    other = other.samples if isinstance(other, Record) else other
    arrays = [as_records(each) for each in (samples, other) if each is not None]
    calls = [array_call(a, headers, array_stream(a, interval_ms, delay_ms)) for a in arrays]
    calls.append(step_call(step_class, values, tuple(range(len(calls)))))

    made: list[Traces] = []
    run = run_calls(calls, seed, made.append)
    stage = run.stages[-1]
    output = stage.plan.output
    if made:
        traces = Traces.concatenate(made)
        result, words = _shaped(traces, 2 if samples is None else np.ndim(samples)), traces.headers
    else:
        result, words = (
            np.empty((0, output.axis.samples), np.float32),
            Headers.blank(0, output.layout),
        )
    listing = "".join(line + "\n" for line in step_listing(run, stage))
    axis, warnings = output.axis, tuple(run.step_warnings(stage))
    return Applied(result, words, axis.interval_ms, axis.delay_ms, warnings, listing)


def _named(step_class: type[Step], parameters: Any) -> dict[str, Any]:
    if parameters is None or isinstance(parameters, Mapping):
        return dict(parameters or {})
    if step_class.shorthand is None:
        raise JobError(f"give {step_class.name}'s parameters as a dict, by name")
    return {step_class.shorthand: parameters}


def _shaped(traces: Traces, dimensions: int) -> Samples:
    sizes = np.unique(traces.record_numbers, return_counts=True)[1]
    if (sizes != sizes[0]).any():
        return traces.samples
    samples = traces.samples.reshape(len(sizes), sizes[0], -1)
    while samples.ndim > max(dimensions, 1) and len(samples) == 1:
        samples = samples[0]
    return samples
