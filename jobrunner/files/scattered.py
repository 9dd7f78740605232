"""Reading many parts of a file into one buffer, as a sort does."""

from __future__ import annotations

import os

import numpy as np
from numpy.typing import NDArray

from jobrunner.dsp.compiled import Kernel, choice
from jobrunner.dsp.machine_code import pread
from jobrunner.traces.arrays import Numbers


def runs_of(rows: Numbers, start: int, row_bytes: int) -> tuple[Numbers, Numbers]:
    """Give the offsets and bounds for `read_parts`, with one part for each run of neighbours.

    >>> [each.tolist() for each in runs_of(np.array([4, 5, 0]), 100, 10)]
    [[140, 100], [0, 20, 30]]
    """
    firsts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
    return start + rows[firsts] * row_bytes, np.append(firsts, len(rows)) * row_bytes


def read_parts(descriptor: int, offsets: Numbers, bounds: Numbers, out: NDArray[np.uint8]) -> bool:
    """Fill `out` between each two bounds from the offset that goes with them.

    False if the file ends too soon.
    """
    steps = np.diff(bounds, prepend=0, append=len(out))
    if len(bounds) != len(offsets) + 1 or (steps < 0).any():
        raise ValueError("the parts do not lie in the buffer")
    done = np.zeros(1, np.int64)
    if choice.is_kernel(len(out) // 4):  # from Python, threads would trade its lock for each part
        _read_while_whole(descriptor, offsets, bounds, out.ctypes.data, done)
    left, buffer = slice(int(done[0]), None), out.data
    parts = (each[left].tolist() for each in (offsets, bounds[:-1], bounds[1:]))
    for offset, start, stop in zip(*parts, strict=True):
        while start < stop:
            if not (count := os.preadv(descriptor, [buffer[start:stop]], offset)):
                return False
            start, offset = start + count, offset + count
    return True


@Kernel
def _read_while_whole(
    descriptor: int, offsets: Numbers, bounds: Numbers, address: int, done: Numbers
) -> None:
    """Stop at a part that fails or comes short, which Python then reads or reports."""
    for part in range(len(offsets)):
        size = bounds[part + 1] - bounds[part]
        if pread(descriptor, address + bounds[part], size, offsets[part]) != size:
            return
        done[0] = part + 1
