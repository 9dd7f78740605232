"""Sums over the blocks at every place of a box, which depend only on the lag between elements.

At full overlap nearly every place has a block. Summing over all places by lag, and taking away
the few unwanted blocks along the edges, is several times quicker than visiting each block.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from jobrunner.steps.eign.blocks import Block, Box, Indices
from jobrunner.traces.arrays import Mask

_BAND = 8
"""Traces filtered by one matrix product."""


def surplus(box: Box, wanted: Mask, samples: Mask) -> Mask | None:
    """Mark the unwanted blocks that touch `samples`; None unless they are few enough to pay."""
    if not box.block.overlaps_fully:
        return None
    unwanted = box.touching(samples) & ~wanted
    return unwanted if 2 * np.count_nonzero(unwanted) < np.count_nonzero(wanted) else None


def all_products(box: Box, flat: NDArray[np.float64]) -> NDArray[np.float64]:
    """Sum x xT over the blocks at every place, which is the autocorrelation set out by lag."""
    lags = np.abs(box.offsets[:, None] - box.offsets)
    distinct, which = np.unique(lags, return_inverse=True)
    sums = np.array([np.dot(flat[: len(flat) - lag], flat[lag:]) for lag in distinct])
    return np.asarray(sums[which].reshape(lags.shape))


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
    by_lag = sliding_window_view(padded, rows * row)[::column][: len(banded)].reshape(-1, rows, row)
    windows = sliding_window_view(by_lag, height, axis=1)[:, ::_BAND].swapaxes(2, 3)
    for matrix, shifted in zip(banded, windows, strict=True):
        total += np.matmul(matrix, shifted, out=term)
    return sums[: len(flat)]


def _lag_numbers(block: Block) -> Indices:
    """Give each pair of elements its place in a table of trace lags by time lags."""
    traces, samples = block.shape
    places = np.add.outer(np.arange(traces) * (2 * samples - 1), np.arange(samples)).ravel()
    return np.asarray(places - places[:, None] + places[-1])
