"""The amplitude below which a share of the positive samples lie, at the edge of a bin."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.arrays import Numbers, Samples

_HALF_WORD = 2**16


@dataclass(frozen=True)
class Histogram:
    """The range of a histogram, the samples counted in it, and the threshold found."""

    low: float
    high: float
    counted: int = 0
    threshold: float = 0.0


def histogram_threshold(
    samples: Samples, percent: float, bins: int, low: float | None = None, high: float | None = None
) -> Histogram:
    """Find where the running count of positive samples, in equal bins, reaches `percent`.

    A bin holds its lower edge, and the last bin both. The running count at an edge is the number
    of samples below it, so a bisection over the edges finds the bin. That is several times quicker
    than filling the bins, and takes no memory for them.

    >>> histogram_threshold(np.arange(-10, 11, dtype=np.float32), 50, bins=10)
    Histogram(low=-10.0, high=10.0, counted=10, threshold=6.0)
    """
    values = samples.ravel()
    finite = np.isfinite(values)
    if not finite.all():
        values = values[finite]
    if not len(values):
        return Histogram(low or 0.0, high or 0.0)
    low = float(values.min()) if low is None else low
    high = float(values.max()) if high is None else high
    below = int(np.count_nonzero(values < low if np.float32(low) > 0 else values <= 0))
    counted = max(int(np.count_nonzero(values <= high)) - below, 0)
    if not (rank := _rank(counted, percent)):
        return Histogram(low, high, counted)
    width = (high - low) / bins
    edge = bisect_left(
        range(bins), below + rank, lo=1, key=lambda index: _count_below(values, low + index * width)
    )
    return Histogram(low, high, counted, high if edge == bins else low + edge * width)


def streamed_threshold(
    pieces: Callable[[], Iterable[Samples]],
    percent: float,
    bins: int,
    low: float | None = None,
    high: float | None = None,
) -> Histogram:
    """Give what `histogram_threshold` gives, from two passes over samples that come in pieces.

    Positive floats sort as their bits do. One pass counts the upper halves of those, and the next
    the lower halves, which finds the very sample at which the count reaches `percent`.

    >>> streamed_threshold(lambda: np.arange(-10, 11, dtype=np.float32).reshape(3, 7), 50, bins=10)
    Histogram(low=-10.0, high=10.0, counted=10, threshold=6.0)
    """
    upper, extremes = np.zeros(_HALF_WORD, np.int64), []
    for piece in pieces():
        if len(finite := piece[np.isfinite(piece)]):
            extremes += [float(finite.min()), float(finite.max())]
            upper += np.bincount(_counted_bits(finite, low, high) >> 16, minlength=_HALF_WORD)
    if not extremes:
        return Histogram(low or 0.0, high or 0.0)
    start = min(extremes) if low is None else low
    end = max(extremes) if high is None else high
    counted = int(upper.sum())
    if not (rank := _rank(counted, percent)):
        return Histogram(start, end, counted)

    upper_half, rank = _holder_of(upper, rank)
    lower = np.zeros(_HALF_WORD, np.int64)
    for bits in (_counted_bits(piece, low, high) for piece in pieces()):
        lower += np.bincount(bits[bits >> 16 == upper_half] & 0xFFFF, minlength=_HALF_WORD)
    sample = float(np.uint32(upper_half << 16 | _holder_of(lower, rank)[0]).view(np.float32))
    width = (end - start) / bins
    edge = bisect_left(range(bins), True, lo=1, key=lambda index: sample < start + index * width)
    return Histogram(start, end, counted, end if edge == bins else start + edge * width)


def _rank(counted: int, percent: float) -> int:
    return math.ceil(counted * Fraction(str(percent)) / 100)


def _counted_bits(values: Samples, low: float | None, high: float | None) -> NDArray[np.uint32]:
    wanted = values >= low if low is not None and np.float32(low) > 0 else values > 0
    if high is not None:
        wanted &= values <= high
    return values[wanted].view(np.uint32)


def _holder_of(counts: Numbers, rank: int) -> tuple[int, int]:
    """Find the bin that holds the sample of this rank, and the sample's rank within it."""
    running = np.cumsum(counts)
    index = int(np.searchsorted(running, rank))
    return index, rank - int(running[index] - counts[index])


def _count_below(values: Samples, edge: float) -> int:
    """Count exactly, though in float32, where the edge may round either way."""
    rounded = np.float32(edge)
    return int(np.count_nonzero(values <= rounded if float(rounded) < edge else values < rounded))
