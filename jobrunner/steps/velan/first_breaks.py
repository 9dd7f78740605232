"""Taking straight first breaks out of a gather, to uncover the reflections that run into them.

A mute would take those reflections too. So the first breaks are flattened along their line, and
their median wavelet is subtracted from each trace. Times here count samples.
"""

from __future__ import annotations

import numpy as np

from jobrunner.dsp.interpolation import shifted
from jobrunner.traces.arrays import Floats, Samples

_INTERCEPTS = np.linspace(-0.5, 2.5, 25)
_BEFORE, _AFTER = 1.5, 2.0
"""These three are in periods."""
_LEAST_OFFSETS, _TRACES_SCANNED, _MOST_SLOPES = 8, 48, 2000
_ROUNDS = 3
_ALIKE = 0.6
"""The wavelet must correlate so well with most near traces, and with most far ones."""
_TINY = 1e-30


def without_first_breaks(
    samples: Samples, distances: Floats, delays: Floats, period: float, slopes: tuple[float, float]
) -> Samples:
    """Subtract the strongest straight event that starts near the shot, if there is a clear one.

    Its slope, in samples for each unit of distance, is sought between the two `slopes`.
    """
    width = round((_BEFORE + _AFTER) * period)
    if len(np.unique(distances)) < _LEAST_OFFSETS or width > samples.shape[1]:
        return samples
    starts = _strongest_line(samples, distances, delays, period, slopes) - _BEFORE * period
    recorded = (starts > -_BEFORE * period) & (starts + width <= samples.shape[1])
    if len(np.unique(distances[recorded])) < _LEAST_OFFSETS:
        return samples
    for _ in range(_ROUNDS):
        windows = shifted(samples[recorded], -starts[recorded])[:, :width]
        line = _line_of_lags(windows, distances[recorded])
        starts += np.clip(np.polyval(line, distances), -period / 4, period / 4)

    windows = shifted(samples, -starts)[:, :width]
    wavelet = _wavelet(windows[recorded])
    sizes = windows @ wavelet
    likeness = (sizes / (np.linalg.norm(windows, axis=1) + _TINY))[recorded]
    thirds = np.array_split(likeness[np.argsort(distances[recorded], kind="stable")], 3)
    if min(np.median(third) for third in thirds) < _ALIKE:
        return samples
    model = np.zeros_like(samples)
    model[:, :width] = np.outer(np.maximum(sizes, 0), wavelet)
    return np.where(samples != 0, samples - shifted(model, starts), np.float32(0))


def _strongest_line(
    samples: Samples, distances: Floats, delays: Floats, period: float, slopes: tuple[float, float]
) -> Floats:
    """Return the place on each trace of the straight line whose stack is greatest."""
    count = int(np.ptp(slopes) * distances.max() / (period / 6)) + 2
    tried = np.linspace(*slopes, min(count, _MOST_SLOPES))
    stacks = np.zeros((len(tried), len(_INTERCEPTS)), np.float32)
    by_distance = np.argsort(distances, kind="stable")
    for row in by_distance[:: len(samples) // _TRACES_SCANNED + 1]:
        places = np.add.outer(tried * distances[row] - delays[row], _INTERCEPTS * period)
        stacks += np.pad(samples[row], 1).take((places + 1.5).astype(np.intp), mode="clip")
    slope, intercept = np.unravel_index(np.abs(stacks).argmax(), stacks.shape)
    return np.asarray(_INTERCEPTS[intercept] * period + tried[slope] * distances - delays)


def _wavelet(windows: Samples) -> Samples:
    """Return the median of the windows, with each of them and the result scaled to length 1."""
    median = np.median(windows / (np.linalg.norm(windows, axis=1)[:, None] + _TINY), axis=0)
    return np.asarray(median / (np.linalg.norm(median) + _TINY))


def _line_of_lags(windows: Samples, distances: Floats) -> Floats:
    """Fit a straight line to the windows' lags behind their wavelet, trusting the likest most."""
    wavelet = _wavelet(windows).astype(np.float64)
    slope = np.gradient(wavelet)
    scaled = windows / (np.linalg.norm(windows, axis=1)[:, None] + _TINY)
    lags = -(scaled @ slope) / (slope @ slope + _TINY)
    unlike = np.square(scaled - wavelet).sum(axis=1)
    return np.polyfit(distances, lags, 1, w=(unlike + np.median(unlike) + 1e-6) ** -0.5)
