"""One stream minus another."""

from __future__ import annotations

import numpy as np

from jobrunner.log import Log
from jobrunner.steps.base import Context, Purpose, Step, Transform, param
from jobrunner.traces.delays import require_same_delays
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import ANY_DOMAIN, Stream


class Subtract(Step):
    """Subtract a second stream, sample by sample: what a step removed.

    To see what a step removed, name its input and output with `as`, and give subtract the input
    as `from` and the output as `minus`. As a single program it gives the file -N1 minus -N2.

    - The streams must agree in records, traces and time axis.
    - Headers come from the first stream. A trace that is dead or auxiliary in either passes
      unchanged.
    """

    name = "subtract"
    listed_under = Purpose.SELECTION
    example = "subtract: {minus: filtered}"
    domains = ANY_DOMAIN
    shorthand = "minus"
    other_input = "minus"
    input_flags = ("N1", "N2")

    minus: str = param("The stream to subtract, by the name that `as` gave it")

    def plan(self, context: Context, *inputs: Stream) -> Transform:
        return Transform(output=inputs[0], apply=_subtract)


def _subtract(traces: Traces, other: Traces, log: Log) -> Traces:
    require_same_delays(traces, other)
    with np.errstate(over="ignore", invalid="ignore"):
        difference = traces.samples - other.samples
    passing = ~(traces.live & other.live)
    difference[passing] = traces.samples[passing]
    return traces.with_samples(difference)
