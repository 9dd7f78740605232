"""The time axis as the trace headers of SEG-Y and SU state it."""

from __future__ import annotations

import math

import numpy as np

from jobrunner.traces.scalars import scaled
from jobrunner.traces.slot import ByteOrder
from jobrunner.traces.words import SEGY_SLOTS

_AXIS_SLOTS = [SEGY_SLOTS[word] for word in ("ns", "dt", "delrt", "sctrh")]


def stated_axis(
    header: bytes, order: ByteOrder, scales_times: bool = False
) -> tuple[int, int, float]:
    """Return one trace header's sample count, interval in microseconds and delay in ms."""
    samples, interval_us, delay, scalar = (
        int.from_bytes(header[slot.span], order, signed=slot.type == "i2") for slot in _AXIS_SLOTS
    )
    if scales_times and scalar:
        return samples, interval_us, float(scaled(np.array(delay), np.array([scalar]))[0])
    return samples, interval_us, float(delay)


def is_whole_microseconds(interval_ms: float) -> bool:
    """Tell whether a trace header can state the interval exactly."""
    return math.isclose(interval_ms * 1000, round(interval_ms * 1000), rel_tol=1e-9)
