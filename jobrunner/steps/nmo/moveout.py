"""Normal moveout on arrays: the sample at t0 comes from t = √(t0² + x²/v²).

Times here count sample intervals from the shot.
"""

from __future__ import annotations

import math

import numpy as np

from jobrunner.dsp.compiled import Kernel
from jobrunner.dsp.interpolation import NOWHERE, TAPS, Places, interpolate, place_of, sinc_weights
from jobrunner.traces.arrays import Floats, Numbers, Samples

_SEARCHED_AT_ONCE = 127
"""Counting a stretch's muted samples is far quicker than looking at each for an edge."""


def move_out(
    samples: Samples,
    offsets: Floats,
    slowness_squared: Floats,
    rows: Numbers,
    start: float,
    *,
    stretch: float,
    ramp: int,
    inverse: bool = False,
) -> Samples:
    """Flatten hyperbolas, or with `inverse` bend them again.

    Trace n has 1/v² in row `rows[n]` of `slowness_squared`, from one sample before its first,
    which lies at `start`. Where a wavelet would grow longer by more than the fraction `stretch`,
    the result is zero, and it comes back over `ramp` samples. The inverse mutes nothing.
    """
    length = samples.shape[1]
    moved = np.empty(samples.shape, np.float32)
    _move_traces(
        np.ascontiguousarray(samples),
        np.square(offsets, dtype=np.float64),
        slowness_squared,
        rows,
        float(start),
        1 / (1 + stretch),
        ramp,
        inverse,
        sinc_weights(),
        np.empty(length + 1),
        np.empty(length, np.int32),
        np.zeros(length + 2 * TAPS, np.float32),
        np.empty(4 * length, np.float32),
        moved,
    )
    return moved


def moved_times(times: Floats, t0: Floats, moveouts: Floats, *, inverse: bool) -> Floats:
    """Return where one time on each trace goes, or 0 if no hyperbola is as early as it.

    A trace's row of `moveouts` holds x²/v² at each of the rising `t0`, in any unit of time.
    """
    bent, rows = np.square(t0) + moveouts, np.arange(len(times))
    flat = np.broadcast_to(np.square(t0), bent.shape)
    before, after = (flat, bent) if inverse else (bent, flat)
    # Where hyperbolas cross, the deeper one is taken.
    earlier = before[:, :-1] <= np.square(times)[:, None]
    last = earlier.shape[1] - 1 - earlier[:, ::-1].argmax(axis=1)
    low, high = before[rows, last], before[rows, last + 1]
    part = (np.square(times) - low) / np.where(high > low, high - low, np.inf)
    squares = (1 - part) * after[rows, last] + part * after[rows, last + 1]
    return np.where(earlier.any(axis=1), np.sqrt(np.maximum(squares, 0)), 0)


@Kernel
def _move_traces(
    samples: Samples,
    offsets_squared: Floats,
    slowness_squared: Floats,
    rows: Numbers,
    start: float,
    least_slope: float,
    ramp: int,
    inverse: int,
    table: Samples,
    arrivals: Floats,
    places: Places,
    padded: Samples,
    pairs: Samples,
    moved: Samples,
) -> None:
    length = samples.shape[1]
    for n in range(len(samples)):
        offset_squared, slownesses = offsets_squared[n], slowness_squared[rows[n]]
        if offset_squared == 0:
            for k in range(length):
                moved[n, k] = samples[n, k]
            continue
        for k in range(length + 1):
            t0 = max(start + (k - 1), 0.0)
            arrivals[k] = math.sqrt(t0 * t0 + offset_squared * slownesses[k]) - start
        if inverse:
            _invert(arrivals, places)
        else:
            for k in range(length):
                kept = arrivals[k + 1] - arrivals[k] >= least_slope
                places[k] = place_of(arrivals[k + 1], length) if kept else NOWHERE
        interpolate(samples[n], places, moved[n], padded, pairs, table)
        if not inverse:
            _soften_mutes(moved[n], places, ramp)


def _invert(arrivals: Floats, places: Places) -> None:
    """Find the t0 of each recorded time. Where hyperbolas cross, the deeper one is taken."""
    length = len(arrivals) - 1
    for k in range(length):
        places[k] = NOWHERE
    for k in range(length):
        early, late = arrivals[k], arrivals[k + 1]
        if early < late and early < length:
            for sample in range(max(math.floor(early) + 1, 0), int(min(late + 1, length))):
                places[sample] = place_of(k - 1 + (sample - early) / (late - early), length)


def _soften_mutes(values: Samples, places: Places, ramp: int) -> None:
    """Bring the values down to zero over `ramp` samples on either side of each muted stretch."""
    for start in range(0, len(values) - 1, _SEARCHED_AT_ONCE):
        part = places[start : start + _SEARCHED_AT_ONCE + 1]
        if not _has_edge(part):
            continue
        for edge in range(start, start + len(part) - 1):
            muted_above = places[edge] == NOWHERE
            if muted_above != (places[edge + 1] == NOWHERE):
                _soften_edge(values, edge, muted_above, ramp)


def _has_edge(places: Places) -> bool:
    muted = np.int32(0)
    for k in range(len(places)):
        muted = np.int32(muted + (places[k] == NOWHERE))
    return bool(0 < muted < len(places))


def _soften_edge(values: Samples, edge: int, muted_above: bool, ramp: int) -> None:
    for step in range(1, ramp + 1):
        k = edge + step if muted_above else edge + 1 - step
        if 0 <= k < len(values):
            values[k] *= np.float32(step / (ramp + 1))
