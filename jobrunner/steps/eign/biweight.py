"""Tukey's bi-weight fit of a few vectors to many blocks at once."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from jobrunner.steps.eign.blocks import Indices
from jobrunner.traces.arrays import Mask

Real = NDArray[np.floating]

MAX_ROUNDS = 10
_SETTLED = 1e-2
"""A fit has converged once a round moves it by less than this, in units of s."""
_SINGULAR = 1e-4
"""The least pivot of a usable fit. With all weights 1, every pivot is 1."""
_CHUNK_ELEMENTS = 250_000
"""With smaller pieces of work, threads spend their time handing over the GIL."""


def fit_robustly(blocks: Real, vectors: Real, coefficient: float) -> Real:
    """Fit orthonormal vectors (rows of `vectors`) to each block (column of `blocks`).

    From the plain fit, with residual r and s = median |r|, each element is weighed by
    (1 - (r / (coefficient s))^2)^2, or 0 beyond coefficient s, and the fit is made again by
    weighted least squares. A block with s = 0 or a singular fit keeps its last fit, and one that
    has settled drops out of the later rounds.
    """
    fits = vectors @ blocks
    rows, columns = np.triu_indices(len(vectors))
    pairs = vectors[rows] * vectors[columns]
    count = _CHUNK_ELEMENTS // max(len(blocks), len(pairs))
    active: Indices = np.arange(blocks.shape[1])
    for _ in range(MAX_ROUNDS):
        unsettled = []
        for chunk in np.array_split(active, -(-len(active) // count)):
            fit = fits.take(chunk, axis=1, mode="clip")
            residuals = blocks.take(chunk, axis=1, mode="clip")
            residuals -= vectors.T @ fit
            moves, spread = _moves(residuals, vectors, pairs, coefficient)
            for row, values in zip(fits, fit + moves, strict=True):
                row[chunk] = values
            unsettled.append(chunk.compress(np.abs(moves).max(axis=0) > _SETTLED * spread))
        if not len(active := np.concatenate(unsettled)):
            break
    return fits


@np.errstate(all="ignore")
def _moves(residuals: Real, vectors: Real, pairs: Real, coefficient: float) -> tuple[Real, Real]:
    """Compute what one round adds to each fit, and each block's s."""
    spread = _median_magnitude(residuals)
    weights = residuals / (coefficient * spread)
    np.square(weights, out=weights)
    weights.clip(0, 1, out=weights)
    np.subtract(1, weights, out=weights)
    np.square(weights, out=weights)
    normal = pairs @ weights
    weights *= residuals
    moves, regular = _solve(normal, vectors @ weights)
    return np.where(regular & (spread > 0), moves, 0), spread


def _median_magnitude(columns: Real) -> Real:
    """Find each column's median magnitude, several times quicker than `np.median` does."""
    rows = np.abs(columns.T, order="C")
    # Numbers that are not negative sort as their bit patterns do, and integers sort faster.
    rows.view(f"i{rows.itemsize}").sort(axis=1)
    return np.asarray((rows[:, (len(columns) - 1) // 2] + rows[:, len(columns) // 2]) / 2)


def _solve(triangle: Real, right: Real) -> tuple[Real, Mask]:
    """Solve symmetric systems, one a column, by elimination in place; and mark the regular ones.

    `triangle` holds the upper triangles, row after row. `np.linalg.solve` is far slower on such
    small systems, and stops at the first singular one.
    """
    size = len(right)
    starts = [row * (2 * size - row + 1) // 2 for row in range(size)]
    rows = [triangle[start : start + size - row] for row, start in enumerate(starts)]
    for pivot, row in enumerate(rows[:-1]):
        factors = row[1:] / row[0]
        for below, factor in enumerate(factors, 1):
            rows[pivot + below] -= factor * row[below:]
        right[pivot + 1 :] -= factors * right[pivot]
    for pivot in reversed(range(size)):
        if pivot < size - 1:
            right[pivot] -= (rows[pivot][1:] * right[pivot + 1 :]).sum(axis=0)
        right[pivot] /= rows[pivot][0]
    return right, triangle[starts].min(axis=0) > _SINGULAR
