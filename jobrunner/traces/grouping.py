"""Rows that stand together, as a record's traces do: from their keys to sizes, and back."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.arrays import Numbers


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """Return the different values, rising. `np.unique` would spend 7 ms to import `numpy.ma`.

    >>> distinct(np.array([5, 2, 5])).tolist()
    [2, 5]
    """
    return np.unique(values, return_counts=True)[0]


def run_starts(values: NDArray[Any]) -> Numbers:
    """Find the first row of each run of equal values.

    >>> run_starts(np.array([4, 4, 7, 4])).tolist(), run_starts(np.array([])).tolist()
    ([0, 2, 3], [])
    """
    is_first = np.ones(len(values), bool)
    is_first[1:] = values[1:] != values[:-1]
    return np.flatnonzero(is_first)


def run_slices(values: NDArray[Any]) -> Iterator[slice]:
    """Yield the rows of each run of equal values."""
    return (slice(*ends) for ends in pairwise([*run_starts(values).tolist(), len(values)]))


def run_lengths(values: NDArray[Any]) -> Numbers:
    """Count each run of equal values.

    >>> run_lengths(np.array([4, 4, 7, 4])).tolist()
    [2, 1, 1]
    """
    return np.diff(run_starts(values), append=len(values))


def first_rows(sizes: Numbers) -> Numbers:
    """Find the row at which each record starts, and add the row after the last.

    >>> first_rows(np.array([2, 3])).tolist()
    [0, 2, 5]
    """
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def numbers_at(starts: Numbers, rows: Numbers) -> tuple[Numbers, Numbers]:
    """Find the record and trace numbers, from 1, of these rows.

    >>> [each.tolist() for each in numbers_at(np.array([0, 2, 5]), np.array([4, 0]))]
    [[2, 1], [3, 1]]
    """
    records = np.searchsorted(starts, rows, side="right").astype(np.int64)
    return records, rows - starts[records - 1] + 1
