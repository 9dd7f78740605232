"""What pictures of spectra share: a taper for the ends, and fewer frequencies."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.arrays import Floats


def end_taper(count: int, length: float) -> Floats:
    """Return so many weights, which rise as sin² over `length` from each end."""
    from_an_end = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_an_end / length, 1)) ** 2)


def averaged_down(values: NDArray[np.floating], most: int) -> Floats:
    """Average neighbours along the last axis, so that at most so many values are left.

    >>> averaged_down(np.arange(5.0), 3).tolist()
    [0.5, 2.5, 4.0]
    """
    count = values.shape[-1]
    starts = np.arange(0, count, -(-count // most))
    return np.asarray(np.add.reduceat(values, starts, axis=-1) / np.diff(starts, append=count))
