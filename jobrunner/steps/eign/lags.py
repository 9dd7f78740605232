"""Sums over the blocks at every place of a box, which depend only on the lag between elements.

At full overlap nearly every place has a block. Summing over all places by lag, and taking away
the few unwanted blocks along the edges, is several times quicker than visiting each block.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from jobrunner.steps.eign.blocks import Block, Box, Indices
from jobrunner.traces.arrays import Mask

_BAND = 8
"""Traces filtered by one matrix product."""


def surplus(box: Box, wanted: Mask, samples: Mask) -> Indices | None:
    """Find the unwanted blocks that touch `samples`; None unless they are few enough to pay."""
    if not box.block.overlaps_fully:
        return None
    unwanted = np.flatnonzero(box.touching(samples) & ~wanted)
    return unwanted if 2 * len(unwanted) < np.count_nonzero(wanted) else None


def all_products(box: Box, flat: NDArray[np.float64]) -> NDArray[np.float64]:
    """Sum x xT over the blocks at every place, which is the autocorrelation set out by lag."""
    lags, which = box.lags
    # One call for each, since vecdot would keep Python's lock for so small a result.
    return np.asarray(np.array([flat[: len(flat) - lag].dot(flat[lag:]) for lag in lags])[which])


def all_estimates(
    box: Box, flat: NDArray[np.floating], projection: NDArray[np.float64]
) -> NDArray[np.floating]:
    """Sum `projection` @ x over the blocks at every place, by one small 2-D filter."""
    traces, samples = box.block.shape
    row, column = box.strides
    kernel = np.bincount(_lag_numbers(box.block).ravel(), projection.ravel())
    kernel = kernel.reshape(2 * traces - 1, 2 * samples - 1)

    # For each time lag, a banded matrix filters across traces.
    height = _BAND + 2 * (traces - 1)
    banded = np.zeros((kernel.shape[1], _BAND, height), flat.dtype)
    for index in range(_BAND):
        banded[:, index, index : index + len(kernel)] = kernel.T
    bands = -(-box.shape[0] * box.width // (row * _BAND))
    rows = bands * _BAND + height - _BAND
    padded = np.zeros(max((rows + 1) * row + box.width, len(flat)), flat.dtype)
    padded[: len(flat)] = flat
    sums = np.zeros_like(padded)
    total = sums[box.origin :][: bands * _BAND * row].reshape(bands, _BAND, row)
    term = np.empty_like(total)
    # Axes: time lag, band, trace of the band, place along the trace.
    steps = [step * padded.itemsize for step in (column, _BAND * row, row, 1)]
    windows = np.ndarray((len(banded), bands, height, row), padded.dtype, padded, strides=steps)
    for matrix, shifted in zip(banded, windows, strict=True):
        total += np.matmul(matrix, shifted, out=term)
    return sums[: len(flat)]


@lru_cache(maxsize=8)
def _lag_numbers(block: Block) -> Indices:
    """Give each pair of elements its place in a table of trace lags by time lags."""
    traces, samples = block.shape
    places = np.add.outer(np.arange(traces) * (2 * samples - 1), np.arange(samples)).ravel()
    return np.asarray(places - places[:, None] + places[-1])
