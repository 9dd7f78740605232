"""The time axis as the trace headers of SEG-Y and SU state it."""

from __future__ import annotations

import math

import numpy as np

from jobrunner.traces.scalars import scaled
from jobrunner.traces.slot import ByteOrder
from jobrunner.traces.words import SEGY_HEADER_BYTES, SEGY_SLOTS


def stated_axis(
    header: bytes, order: ByteOrder, scales_times: bool = False
) -> tuple[int, int, float]:
    """Return one trace header's sample count, interval in microseconds and delay in ms."""
    raw = np.frombuffer(header.ljust(SEGY_HEADER_BYTES, b"\0"), np.uint8)[None]
    samples, interval_us, delay, scalar = (
        SEGY_SLOTS[word].read(raw, order) for word in ("ns", "dt", "delrt", "sctrh")
    )
    return int(samples[0]), int(interval_us[0]), float(scaled(delay, scalar * scales_times)[0])


def is_whole_microseconds(interval_ms: float) -> bool:
    """Tell whether a trace header can state the interval exactly."""
    return math.isclose(interval_ms * 1000, round(interval_ms * 1000), rel_tol=1e-9)
