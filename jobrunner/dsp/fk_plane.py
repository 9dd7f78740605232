"""The amplitude spectrum of a record over wavenumber and frequency, for pictures."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from jobrunner.dsp.spectra import averaged_down, end_taper
from jobrunner.traces.arrays import Floats

_FEWEST_WAVENUMBERS, _MOST_FREQUENCIES = 256, 600
_TAPER = 0.1
_TINY = 1e-30


def fk_plane(
    samples: NDArray[np.floating], interval_ms: float, spacing: float
) -> tuple[Floats, Floats, Floats]:
    """Returns wavenumbers in cycles per unit, frequencies in Hz, and dB[k, f] below the peak.

    An event of apparent velocity v lies on f = v k, where v is positive if it arrives later as
    the position grows. `spacing` is negative if the position falls from trace to trace. The
    edges are tapered, and NaN counts as 0.
    """
    ordered = np.nan_to_num(samples[:: 1 if spacing > 0 else -1], posinf=0, neginf=0)
    tapered = ordered * np.outer(*(end_taper(size, _TAPER * size) for size in ordered.shape))
    count = max(len(tapered), _FEWEST_WAVENUMBERS) | 1  # odd, so that k is symmetric
    power = np.abs(np.fft.ifft(np.fft.rfft(tapered), count, axis=0)) ** 2
    hz = np.fft.rfftfreq(samples.shape[1], interval_ms / 1000)

    power = np.fft.fftshift(averaged_down(power, _MOST_FREQUENCIES), axes=0)
    decibels = 10 * np.log10(np.maximum(power / (power.max() or 1), _TINY))
    wavenumbers = np.fft.fftshift(np.fft.fftfreq(count, abs(spacing)))
    return np.asarray(wavenumbers, np.float64), averaged_down(hz, _MOST_FREQUENCIES), decibels
