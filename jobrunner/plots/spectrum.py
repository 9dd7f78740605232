"""The mean spectrum of a record."""

from __future__ import annotations

import numpy as np

from jobrunner.plots.scale import Floats
from jobrunner.traces.record import Samples

_MOST_POINTS = 250
_LONGEST_TAPER = 32
_PARTS = 8  # to save memory


def power_spectrum(samples: Samples, interval_ms: float) -> tuple[Floats, Floats]:
    """Frequencies in Hz, and the power per Hz there, as a mean over the traces that hold data.

    Both ends of a trace are tapered, so that their jump does not fill in a filter's stop band.
    """
    count = samples.shape[1]
    live = np.nan_to_num(samples[~np.isnan(samples).all(axis=1)])
    from_an_end = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(from_an_end / min(count / 10, _LONGEST_TAPER), 1)) ** 2
    power = np.zeros(count // 2 + 1)
    for few in np.array_split(live, _PARTS):
        power += (np.abs(np.fft.rfft(few * taper)) ** 2).sum(axis=0)
    power *= 2 * interval_ms / 1000 / (max(len(live), 1) * (taper**2).sum())
    hz = np.fft.rfftfreq(count, interval_ms / 1000)

    starts = np.arange(0, len(hz), -(-len(hz) // _MOST_POINTS))
    sizes = np.diff(starts, append=len(hz))
    return np.add.reduceat(hz, starts) / sizes, np.add.reduceat(power, starts) / sizes
