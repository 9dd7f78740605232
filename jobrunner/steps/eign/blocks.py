"""The shape of a block, and where blocks lie in a box of traces and samples."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.arrays import Mask

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Tiling:
    """A block along one axis: `size` elements, `skip` apart, sharing `overlap` with the next."""

    size: int
    skip: int = 1
    overlap: int = 0

    @property
    def step(self) -> int:
        """The number of elements by which one block follows the last."""
        return self.size - self.overlap

    @property
    def stride(self) -> int:
        """The skip, which means nothing to a block of one element."""
        return self.skip if self.size > 1 else 1

    @property
    def span(self) -> int:
        """The length that its elements stand for."""
        return self.size * self.stride

    @property
    def reach(self) -> int:
        """The distance from the first element to the last."""
        return (self.size - 1) * self.skip

    def starts(self, length: int, shift: int | Indices = 0) -> Mask:
        """Mark where blocks start; with a column of shifts, in a row for each.

        Each of the `skip` interleaved sub-grids has blocks every `step` from `shift` on, and one
        flush with either end.

        >>> np.flatnonzero(Tiling(size=3).starts(8)).tolist()
        [0, 3, 5]
        """
        index = np.arange(length)
        position = index // self.skip
        last = index + self.reach + self.skip >= length
        on_step = position % self.step == shift
        return np.asarray((on_step | (position == 0) | last) & (index + self.reach < length))


@dataclass(frozen=True)
class Block:
    """Gives the shape of the small windows that eign cuts a region into, and their overlap."""

    traces: Tiling
    samples: Tiling

    @property
    def shape(self) -> tuple[int, int]:
        """The number of traces and of samples."""
        return self.traces.size, self.samples.size

    @property
    def size(self) -> int:
        """The number of elements."""
        return self.traces.size * self.samples.size

    @property
    def overlaps_fully(self) -> bool:
        """Whether a block starts at every place."""
        return self.traces.step == self.samples.step == 1

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Tell whether a box of this shape has room for one block."""
        return self.traces.reach < shape[0] and self.samples.reach < shape[1]

    def covers(self, shape: tuple[int, ...]) -> bool:
        """Tell whether a block fits every one of a box's interleaved sub-grids."""
        axes = zip((self.traces, self.samples), shape, strict=True)
        return all(tiling.span <= length for tiling, length in axes)


class Box:
    """Lays out flat, with a margin of zeros, a box that a block fits.

    A block is then one index, and its elements lie at fixed `offsets` from it. The margin is as
    wide as a block's reach, so that blocks which stick out of the box can be named too.
    """

    def __init__(self, block: Block, shape: tuple[int, ...]) -> None:
        self.block = block
        self.shape = shape
        self.width = shape[1] + block.samples.reach
        self.length = (shape[0] + 2 * block.traces.reach + 1) * self.width
        self.origin = block.traces.reach * self.width + block.samples.reach
        self.strides = (block.traces.stride * self.width, block.samples.stride)
        self._shifts = [np.arange(n) * by for n, by in zip(block.shape, self.strides, strict=True)]
        self.offsets: Indices = np.add.outer(*self._shifts).ravel()

    @cached_property
    def lags(self) -> tuple[list[int], Indices]:
        """The distances between a block's elements, and which of them each pair has."""
        lags = np.abs(self.offsets[:, None] - self.offsets)
        distinct, which = np.unique(lags, return_inverse=True)
        return distinct.tolist(), which.reshape(lags.shape)

    def flat(self, values: NDArray[Any], dtype: type[np.generic] | None = None) -> NDArray[Any]:
        """Copy the box's values into the flat layout."""
        flat = np.zeros(self.length, dtype or values.dtype)
        self.unflat(flat)[...] = values
        return flat

    def unflat(self, flat: NDArray[Any]) -> NDArray[Any]:
        """Return a view of flat values as traces by samples."""
        rows = flat[self.origin : self.origin + self.shape[0] * self.width]
        return rows.reshape(-1, self.width)[:, : self.shape[1]]

    def starts(self, random: np.random.Generator | None = None) -> Mask:
        """Mark where the box's blocks start. `random` staggers each row of blocks."""
        traces, samples = self.block.traces, self.block.samples
        rows = samples.starts(self.shape[1])
        if random is None or traces.step == 1:
            return self.flat(traces.starts(self.shape[0])[:, None] & rows)
        shifts = random.integers(traces.step, size=(np.count_nonzero(rows), 1))
        starts = np.zeros(self.shape, bool)
        starts[:, rows] = traces.starts(self.shape[0], shifts).T
        return self.flat(starts)

    def within(self, mask: Mask) -> Mask:
        """Mark the places at which a block lies wholly in `mask`."""
        for shifts in self._shifts:
            given, mask = mask, mask.copy()
            for shift in shifts[1:]:
                mask[:-shift] &= given[shift:]
        return mask

    def touching(self, mask: Mask) -> Mask:
        """Mark the places at which a block has an element in `mask`."""
        return ~self.within(~mask)

    def cover(self, starts: Mask) -> NDArray[np.uint16]:
        """Count how many of these blocks hold each sample."""
        counts = starts.astype(np.uint16)
        for shifts in self._shifts:
            given, counts = counts, counts.copy()
            for shift in shifts[1:]:
                counts[shift:] += given[:-shift]
        return counts

    def elements(self, starts: Indices, at_once: int) -> Iterator[Indices]:
        """Yield the indices of these blocks' elements, elements by blocks, so many at a time."""
        count = at_once // self.block.size
        for first in range(0, len(starts), count):
            yield self.offsets[:, None] + starts[first : first + count]
