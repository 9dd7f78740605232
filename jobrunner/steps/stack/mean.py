"""The mean of groups of traces, over the samples that hold data.

At each time the stack is the sum of the samples divided by the number of them that are finite and
not zero. A mute therefore does not dim the early times, where few traces are left.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from jobrunner.dsp.compiled import Kernel
from jobrunner.traces.arrays import Numbers, Samples


def stacked(samples: Samples, groups: Numbers, count: int) -> Samples:
    """Stack the traces into `count` groups. `groups` gives each trace's, from 0, or -1 for none.

    >>> stacked(np.float32([[2, 0, 0], [4, 6, 0], [9, 9, 9]]), np.array([0, 0, -1]), 1).tolist()
    [[3.0, 6.0, 0.0]]
    """
    rows = np.flatnonzero(groups >= 0)
    rows = rows[np.argsort(groups[rows], kind="stable")]
    starts = np.searchsorted(groups[rows], np.arange(count + 1))
    result = np.empty((count, samples.shape[1]), np.float32)
    sums, folds = np.empty(samples.shape[1]), np.empty(samples.shape[1], np.int32)
    _stack(np.ascontiguousarray(samples), rows, starts, sums, folds, result)
    return result


@Kernel
def _stack(
    samples: Samples,
    rows: Numbers,
    starts: Numbers,
    sums: NDArray[np.float64],
    folds: NDArray[np.int32],
    result: Samples,
) -> None:
    length = samples.shape[1]
    for group in range(len(result)):
        for time in range(length):
            sums[time], folds[time] = 0.0, 0
        for place in range(starts[group], starts[group + 1]):
            row = rows[place]
            for time in range(length):
                value = samples[row, time]
                counts = (abs(value) > 0) & (abs(value) < np.inf)
                sums[time] += value if counts else 0.0
                folds[time] += counts
        for time in range(length):
            result[group, time] = sums[time] / max(folds[time], 1)
