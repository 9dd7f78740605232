"""When the shot's energy reaches each trace."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from jobrunner.steps.groundroll.frames import Reals


def first_arrivals(samples: Reals, period: float) -> NDArray[np.intp]:
    """Pick the sample at which each trace grows loud, to within half a period; 0 if it is dead."""
    length = max(round(period / 2), 1)
    energy = block_energies(samples, length)
    energy[:, 1:] += energy[:, :-1]
    background, typical, peak = np.quantile(energy, [0.1, 0.85, 1], axis=1)
    loud = np.max([np.minimum(8 * background, 0.5 * typical), 0.05 * typical, 1e-5 * peak], axis=0)
    # Under very loud noise, the first break shows only by the other traces' measure.
    usual = np.quantile(loud[energy.any(axis=1)], 0.3)
    loud = np.minimum(loud, np.maximum(usual, 1e-3 * loud))
    return np.asarray((energy > loud[:, None]).argmax(axis=1) * length)


def block_energies(samples: Reals, length: int) -> Reals:
    """Sum the squares of each trace's samples in blocks of this length."""
    starts = np.arange(0, samples.shape[1], length)
    return np.asarray(np.add.reduceat(np.square(samples), starts, axis=1))
