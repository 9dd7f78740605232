"""eign written the obvious way, a block at a time, sharing no code with the step."""

from itertools import combinations, product

import numpy as np


def inside(vertices, shape):
    """A point is in the hull if it is in the box, and on the hull's side of each of its edges."""
    traces, samples = np.indices(shape) + 1
    xs, ys = zip(*vertices, strict=True)
    mask = (traces >= min(xs)) & (traces <= max(xs)) & (samples >= min(ys)) & (samples <= max(ys))
    for (x0, y0), (x1, y1) in combinations(vertices, 2):
        for sign in (1, -1):
            sides = [sign * ((x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)) for x, y in vertices]
            if min(sides) >= 0:
                mask &= sign * ((x1 - x0) * (samples - y0) - (y1 - y0) * (traces - x0)) >= 0
    return mask


def runs(numbers, length, size, skip, overlap):
    """The indices of each block along one axis."""
    box = list(range(max(min(numbers), 1) - 1, min(max(numbers), length)))
    for grid in (box[phase::skip] for phase in range(skip)):
        starts = list(range(0, len(grid) - size + 1, size - overlap))
        if starts and starts[-1] != len(grid) - size:
            starts.append(len(grid) - size)
        yield from (grid[start : start + size] for start in starts)


def blocks(vertices, shape, tilings):
    axes = zip(zip(*vertices, strict=True), shape, tilings, strict=True)
    along = [list(runs(numbers, length, *tiling)) for numbers, length, tiling in axes]
    return [np.ix_(*pair) for pair in product(*along)]


def train(data, dead, vertices, tilings):
    """Eigenvalues, eigenvectors in columns, and the number of training vectors; or None."""
    good = inside(vertices, data.shape) & ~dead[:, None] & np.isfinite(data)
    found = [data[at].ravel() for at in blocks(vertices, data.shape, tilings) if good[at].all()]
    if not found:
        return None
    covariance = sum(np.outer(x, x) for x in np.array(found, float)) / len(found)
    vectors, values, _ = np.linalg.svd(covariance)
    return values, vectors, len(found)


def fit(x, vectors, biweight):
    amounts = vectors.T @ x
    for _ in range(10 if biweight else 0):
        r = x - vectors @ amounts
        limit = biweight * np.median(np.abs(r))
        if not limit:
            break
        weights = np.where(np.abs(r) < limit, (1 - (r / limit) ** 2) ** 2, 0)
        normal = vectors.T @ (weights[:, None] * vectors)
        if np.linalg.matrix_rank(normal) < len(normal):
            break
        amounts = np.linalg.solve(normal, vectors.T @ (weights * x))
    return vectors @ amounts


def encode(data, dead, vertices, tilings, vectors, biweight=0):
    """0 outside the region, and where a sample is dead, not finite or in no block."""
    good = ~dead[:, None] & np.isfinite(data)
    data = np.where(good, data, 0).astype(float)
    sums, counts = np.zeros(data.shape), np.zeros(data.shape)
    for at in blocks(vertices, data.shape, tilings):
        sums[at] += fit(data[at].ravel(), vectors, biweight).reshape(data[at].shape)
        counts[at] += 1
    return np.where(good & inside(vertices, data.shape), sums / np.maximum(counts, 1), 0)
