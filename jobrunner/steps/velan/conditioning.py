"""Making traces fit for semblance, on a scale that the traces themselves give."""

from __future__ import annotations

import math

import numpy as np

from jobrunner.dsp.moving_sum import moving_sum
from jobrunner.dsp.pieces import finite_or_zero
from jobrunner.traces.arrays import Samples

_FLOOR = 1e-6
"""Balancing lifts no part of a trace whose energy is below this part of the trace's mean."""
_SHORTEST_PERIOD_SAMPLES = 4
_BAND = (0.6, 2.5)
"""Picking heeds frequencies between these multiples of the dominant one, above the ground roll."""


def of_moderate_size(samples: Samples, axis: int | None = None) -> Samples:
    """Scale the samples to a peak of 1, so that squares fit, with 0 for NaN and infinity."""
    finite = finite_or_zero(samples)
    peaks = np.abs(finite).max(axis=axis, keepdims=True)
    return np.asarray(finite / np.where(peaks > 0, peaks, np.float32(1)))


def balanced(samples: Samples, half_width: int) -> Samples:
    """Divide each sample by the rms of the non-zero samples within `half_width` of it."""
    scaled = of_moderate_size(samples, axis=1)
    energy, half_width = np.square(scaled), min(half_width, samples.shape[1])
    counts = moving_sum((scaled != 0).astype(np.float32), half_width)
    local = moving_sum(energy, half_width) / np.maximum(counts, 1)
    local += _FLOOR * energy.mean(axis=1, keepdims=True) + np.float32(1e-30)
    return np.asarray(scaled / np.sqrt(local))


def in_band(samples: Samples, period: float) -> Samples:
    """Take out the frequencies far from that of a period in samples. Mutes stay zero."""
    scaled, length = of_moderate_size(samples, axis=1), samples.shape[1]
    padded = 64 * math.ceil((length + 4 * period) / 64)
    below, above = ((np.fft.rfftfreq(padded) * period / corner) ** 4 for corner in _BAND)
    gains = (1 - np.exp(-below)) * np.exp(-above)
    smooth = np.fft.irfft(np.fft.rfft(scaled, padded) * gains.astype(np.float32))[:, :length]
    return np.where(scaled != 0, smooth, np.float32(0))


def dominant_period(samples: Samples) -> float:
    """Estimate the period, in samples, around which balanced traces have most of their power."""
    length = samples.shape[1]
    even = balanced(samples, max(length // 16, 1)).astype(np.float64)
    power = np.square(np.abs(np.fft.rfft(even))).mean(axis=0)[1:]
    if not power.any():
        return _SHORTEST_PERIOD_SAMPLES
    smooth = np.convolve(power, np.ones(length // 64 + 1), "same")
    # White noise adds the same everywhere, and would pull the mean to half of Nyquist.
    signal = np.maximum(smooth - 1.1 * np.median(smooth), 0)
    cycles = np.average(np.arange(1, len(power) + 1), weights=signal if signal.any() else power)
    return round(max(length / float(cycles), _SHORTEST_PERIOD_SAMPLES), 1)
