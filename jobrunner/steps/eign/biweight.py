"""Tukey's bi-weight fit of a few vectors to many blocks at once."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating]

MAX_ROUNDS = 10
_SETTLED = 1e-2
"""A fit has converged once a round moves it by less than this, in units of s."""
_SINGULAR = 1e-4
"""The least pivot of a usable fit. With all weights 1, every pivot is 1."""
_NORMAL_ELEMENTS = 2**20
"""Bounds the memory of the normal equations when there are many vectors."""


def fit_robustly(blocks: Real, vectors: Real, coefficient: float) -> Real:
    """The amount of each orthonormal vector (row of `vectors`) in each block (column of `blocks`).

    From the plain fit, with residual r and s = median |r|, each element is weighed by
    (1 - (r / (coefficient s))^2)^2, or 0 beyond coefficient s, and the fit is made again by
    weighted least squares. A block with s = 0 or a singular fit keeps its last fit.
    """
    count = max(_NORMAL_ELEMENTS // len(vectors) ** 2, 1)
    with np.errstate(all="ignore"):
        parts = [
            _iterate(blocks[:, first : first + count], vectors, coefficient)
            for first in range(0, blocks.shape[1], count)
        ]
    return np.concatenate(parts, axis=1)


def _iterate(blocks: Real, vectors: Real, coefficient: float) -> Real:
    fits = vectors @ blocks
    residuals = blocks - vectors.T @ fits
    pairs = (vectors[:, None] * vectors).reshape(-1, vectors.shape[1])
    active = np.arange(blocks.shape[1])
    for _ in range(MAX_ROUNDS):
        spread = _median_magnitude(residuals)
        weights = residuals / (coefficient * spread)
        np.square(weights, out=weights)
        np.clip(weights, 0, 1, out=weights)
        np.subtract(1, weights, out=weights)
        np.square(weights, out=weights)
        normal = (pairs @ weights).reshape(len(vectors), len(vectors), -1)
        weights *= residuals
        moves, regular = _solve(normal, vectors @ weights)
        moves[:, ~(regular & (spread > 0))] = 0
        for fit, move in zip(fits, moves, strict=True):
            fit[active] += move
        residuals -= np.matmul(vectors.T, moves, out=weights)
        moving = np.flatnonzero(np.abs(moves).max(axis=0) > _SETTLED * spread)
        if len(moving) < len(active):
            active, residuals = active[moving], residuals.take(moving, axis=1, mode="clip")
        if not len(active):
            break
    return fits


def _median_magnitude(columns: Real) -> Real:
    """Several times quicker than `np.median` on short columns."""
    rows = np.ascontiguousarray(np.abs(columns).T)
    # Numbers that are not negative sort as their bit patterns do, and integers sort faster.
    rows.view(f"i{rows.itemsize}").sort(axis=1)
    return np.asarray((rows[:, (len(columns) - 1) // 2] + rows[:, len(columns) // 2]) / 2)


def _solve(normal: Real, right: Real) -> tuple[Real, NDArray[np.bool_]]:
    """Gaussian elimination in place, with the systems along the last axis; and which are regular.

    `np.linalg.solve` is far slower on such small systems, and stops at the first singular one.
    """
    size = len(right)
    for row in range(size - 1):
        factors = normal[row, row + 1 :] / normal[row, row]
        normal[row + 1 :, row + 1 :] -= factors[:, None] * normal[row, row + 1 :]
        right[row + 1 :] -= factors * right[row]
    for row in reversed(range(size)):
        right[row] /= normal[row, row]
        right[:row] -= normal[:row, row] * right[row]
    return right, normal[np.arange(size), np.arange(size)].min(axis=0) > _SINGULAR
