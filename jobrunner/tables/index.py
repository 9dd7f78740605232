"""Finding rows by the values of several columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

_DECIMALS = 6
"""Keys that agree to so many decimals are equal, so that 0.1 * 3 finds 0.3."""


class RowIndex:
    """Leads from keys to the rows that hold them, for many keys at once.

    >>> first, last = RowIndex([[1, 1, 2, 1], [5, 6, 5, 6]]).find([[1, 2, 2], [6, 5, 6]])
    >>> first.tolist(), last.tolist()
    ([1, 2, -1], [3, 2, -1])
    """

    def __init__(self, columns: Sequence[ArrayLike]) -> None:
        # Each column refines the codes of those before it, so that codes never outgrow the rows.
        self._levels = []
        codes = np.zeros(np.shape(columns[0]), np.int64)
        for column in columns:
            values, ranks = np.unique(_rounded(column), return_inverse=True)
            pairs, codes = np.unique(codes * len(values) + ranks, return_inverse=True)
            self._levels.append((values, pairs))
        self._first = np.unique(codes, return_index=True)[1]
        self._last = len(codes) - 1 - np.unique(codes[::-1], return_index=True)[1]

    def find(self, keys: Sequence[ArrayLike]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the first and the last row that holds each key; -1 where none does."""
        codes = np.zeros(np.shape(keys[0]), np.int64)
        found = np.ones(len(codes), bool)
        for key, (values, pairs) in zip(map(_rounded, keys), self._levels, strict=True):
            ranks = np.searchsorted(values[:-1], key)
            pair = codes * len(values) + ranks
            codes = np.searchsorted(pairs[:-1], pair)
            found &= (values[ranks] == key) & (pairs[codes] == pair)
        return np.where(found, self._first[codes], -1), np.where(found, self._last[codes], -1)


def _rounded(column: ArrayLike) -> NDArray[np.float64]:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(column, np.float64).round(_DECIMALS)
