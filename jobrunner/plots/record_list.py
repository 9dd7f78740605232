"""Lists of records, as `plot` and `view` take them."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.arrays import Numbers

_RANGE = re.compile(r"([0-9]{1,16})(?:(-)([0-9]{1,16})?(?::([0-9]{1,16}))?)?")
_NO_END = 10**17


@dataclass(frozen=True)
class RecordList:
    """Holds record positions, counted from 1, as ranges."""

    text: str
    ranges: tuple[range, ...]

    @classmethod
    def parse(cls, text: str) -> RecordList:
        """Read a list such as ``1,5-8,20-100:10,500-``, or raise `ValueError`.

        >>> [number for number in range(1, 13) if number in RecordList.parse("1,4-8:2,11-")]
        [1, 4, 6, 8, 11, 12]
        """
        return cls(text, tuple(_range(item.strip()) for item in text.split(",")))

    def __contains__(self, number: int) -> bool:
        return any(number in each for each in self.ranges)

    def __str__(self) -> str:
        return f"record {self.first}" if self.first == self.last else f"records {self.text}"

    def selects(self, numbers: Numbers) -> NDArray[np.bool_]:
        """Tell which of these record numbers are in the list."""
        distinct = np.unique(numbers).tolist()
        return np.isin(numbers, [number for number in distinct if number in self])

    @property
    def first(self) -> int:
        """The lowest record number."""
        return min(each[0] for each in self.ranges)

    @property
    def last(self) -> int:
        """The highest record number, which is beyond any real record if a range has no end."""
        return max(each[-1] for each in self.ranges)


def _range(item: str) -> range:
    if found := _RANGE.fullmatch(item):
        first, step = int(found[1]), int(found[4] or 1)
        last = int(found[3] or _NO_END) if found[2] else first
        if 1 <= first <= last and step:
            return range(first, last + 1, step)
    raise ValueError(
        f'"{item}" is not a record or a range of them; count from 1, '
        "as in 1,5-8 or 20-100:10 for every tenth"
    )
