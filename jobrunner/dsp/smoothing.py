"""Gaussian means along the axes of an array."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

_REACH = 4
"""In standard deviations."""
_PIECE = 64
"""Outputs for each matrix product, so that the cost grows only linearly with the axis."""


def gaussian(values: NDArray[Any], *widths: float, zero_padded: bool = False) -> NDArray[Any]:
    """Smooth float32 or complex64 values, with one standard deviation for each leading axis.

    A width of 0 leaves its axis alone. Near an end the weights are rescaled to sum to 1, unless
    `zero_padded` counts what lies beyond as zeros.

    >>> gaussian(np.float32([0, 0, 0, 0, 10, 0, 0, 0, 0]), 1)[3:6].round(1)
    array([2.4, 4. , 2.4], dtype=float32)
    """
    for axis, width in enumerate(widths):
        if width and (values.shape[axis] > 1 or zero_padded):
            values = _along(np.ascontiguousarray(values), axis, width, zero_padded)
    return values


def _along(values: NDArray[Any], axis: int, width: float, zero_padded: bool) -> NDArray[Any]:
    length, reach = values.shape[axis], int(_REACH * width) + 1
    reals = values.view(np.float32).reshape(int(np.prod(values.shape[:axis])), length, -1)
    smoothed = np.empty_like(reals)
    for start in range(0, length, _PIECE):
        stop = min(start + _PIECE, length)
        low, high = max(start - reach, 0), min(stop + reach, length)
        weights = _weights(start - low, stop - low, high - low, width, zero_padded)
        if reals.shape[2] == 1:
            smoothed[:, start:stop, 0] = reals[:, low:high, 0] @ weights.T
        else:
            np.matmul(weights, reals[:, low:high], out=smoothed[:, start:stop])
    return smoothed.reshape(*values.shape[:-1], -1).view(values.dtype)


@lru_cache(maxsize=256)
def _weights(
    start: int, stop: int, length: int, width: float, zero_padded: bool
) -> NDArray[np.float32]:
    def bell(distances: NDArray[np.int_]) -> NDArray[np.float64]:
        near = np.abs(distances) <= int(_REACH * width) + 1
        return np.asarray(np.exp(-0.5 * np.square(distances / width)) * near)

    weights = bell(np.subtract.outer(np.arange(start, stop), np.arange(length)))
    everywhere = np.arange(-int(_REACH * width) - 1, int(_REACH * width) + 2)
    total = bell(everywhere).sum() if zero_padded else weights.sum(axis=1, keepdims=True)
    return np.asarray(weights / total, np.float32)
