"""The mute itself, on arrays."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from jobrunner.traces.arrays import Floats, Samples
from jobrunner.traces.axis import ON_SAMPLE, TimeAxis

_FAR_MS = 1e15


def mute(
    samples: Samples, axis: TimeAxis, times_ms: Floats, ramp_ms: float = 10.0, off: bool = False
) -> Samples:
    """Mute each trace before its time t or, with `off`, after it.

    The ON weight at time τ is clip((τ − t) / ramp, 0, 1), and with no ramp it is 1 from t on.
    The OFF weight is 1 minus that. A sample of weight 0 becomes 0, even if it was NaN.

    >>> mute(np.ones((1, 6), np.float32), TimeAxis(6, 4.0), np.array([4.0]), 8.0).tolist()
    [[0.0, 0.0, 0.5, 1.0, 1.0, 1.0]]
    """
    count = axis.samples
    onsets, ramp = _in_samples(axis, times_ms), ramp_ms / axis.interval_ms
    length = min(math.ceil(ramp) + 2, count)
    starts = np.clip(np.floor(onsets), 0, count - length).astype(np.intp)

    # Outside a short window on each trace the weight is 0 or 1, so a bit mask does the work.
    muted = samples.copy()
    low, high = (starts.min(initial=count), count) if off else (0, starts.max(initial=0))
    edge = np.repeat(np.array([-1, 0] if off else [0, -1], np.int32), count)
    muted.view(np.int32)[:, low:high] &= sliding_window_view(edge, count)[count - starts, low:high]

    rows, columns = np.arange(len(samples))[:, None], starts[:, None] + np.arange(length)
    lags = columns - onsets[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        weights = np.clip(lags / ramp, 0, 1) if ramp else (lags >= 0) * 1.0
        weights = 1 - weights if off else weights
        muted[rows, columns] = np.where(weights > 0, samples[rows, columns] * weights, 0)
    return muted


def leaves_nothing(
    axis: TimeAxis, on_ms: Floats | float, off_ms: Floats | float, ramp_ms: float
) -> NDArray[np.bool_]:
    """Tell for each trace whether an ON and an OFF mute together give every sample weight 0."""
    on, off = _in_samples(axis, on_ms), _in_samples(axis, off_ms + ramp_ms)
    first_kept = np.floor(on) + 1 if ramp_ms else np.ceil(on)
    return np.asarray(np.maximum(first_kept, 0) >= np.minimum(np.ceil(off), axis.samples))


def _in_samples(axis: TimeAxis, times_ms: Floats | float) -> Floats:
    places = (np.clip(times_ms, -_FAR_MS, _FAR_MS) - axis.delay_ms) / axis.interval_ms
    nearest = np.rint(places)
    return np.asarray(np.where(np.abs(places - nearest) < ON_SAMPLE, nearest, places))
