"""Traces that start at differing times, as where the recording delay follows the sea bed."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import StartjobError
from jobrunner.traces.axis import ON_SAMPLE, TimeAxis
from jobrunner.traces.grouping import distinct
from jobrunner.traces.headers import DELAY_SHIFT
from jobrunner.traces.record import Traces
from jobrunner.traces.scalars import nearest_whole
from jobrunner.traces.stream import Stream

SomeTraces = TypeVar("SomeTraces", bound=Traces)

_MOST_SAMPLES = 2**21


def spanning_axis(stream: Stream) -> TimeAxis:
    """Return the stream's time axis, lengthened to take in its earliest and latest traces."""
    axis, (earliest_ms, latest_ms) = stream.axis, stream.delay_spread()
    before, after = (math.floor(ms / axis.interval_ms + 0.5) for ms in (-earliest_ms, latest_ms))
    if axis.samples + before + after > _MOST_SAMPLES:  # such delays are junk
        return axis
    return TimeAxis(axis.samples + before + after, axis.interval_ms, axis.time_ms(-before))


def on_axis(traces: SomeTraces, axis: TimeAxis, wanted: TimeAxis, fill: float = 0.0) -> SomeTraces:
    """Return the traces of a stream with `axis`, cut or padded to the `wanted` times.

    Both axes have one interval. Each trace moves by whole samples, and keeps what is left of its
    delay, which is at most half a sample.
    """
    first = round((wanted.delay_ms - axis.delay_ms) / axis.interval_ms)
    shifts = traces.delay_shifts_ms / axis.interval_ms
    if not shifts.any() and 0 <= first <= axis.samples - wanted.samples:
        return replace(traces, samples=traces.samples[:, first : first + wanted.samples])
    moves = nearest_whole(shifts)
    samples = np.full((len(traces), wanted.samples), fill, np.float32)
    for move in distinct(moves):
        start, rows = first - int(move), moves == move
        low, high = max(start, 0), min(start + wanted.samples, axis.samples)
        if low < high:
            samples[rows, low - start : high - start] = traces.samples[rows, low:high]
    rest = np.where(np.abs(shifts - moves) < ON_SAMPLE, 0, shifts - moves) * axis.interval_ms
    headers = traces.headers.with_implied(DELAY_SHIFT, np.round(rest, 9))
    return replace(traces, samples=samples, headers=headers)


def sample_windows(
    traces: Traces, axis: TimeAxis, start_ms: float | None, end_ms: float | None
) -> list[tuple[NDArray[np.bool_], slice]]:
    """Group the traces by their delay, each group with its samples between the two times."""
    shifts = traces.delay_shifts_ms
    return [
        (shifts == shift, replace(axis, delay_ms=axis.delay_ms + shift).window(start_ms, end_ms))
        for shift in distinct(shifts).tolist()
    ]


def require_same_delays(traces: Traces, other: Traces) -> None:
    """Refuse a pair of live traces that start at different times."""
    differ = (traces.delay_shifts_ms != other.delay_shifts_ms) & traces.live & other.live
    if differ.any():
        raise StartjobError(
            f"its two inputs differ in the delay of {traces.describe(int(differ.argmax()))}; put "
            "both on one time axis with a window from start_ms to end_ms"
        )
