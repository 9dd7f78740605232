"""The source or receiver points of a survey."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from jobrunner.cards.sps import SpsFile
from jobrunner.errors import Problem, StartjobError
from jobrunner.tables import RowIndex
from jobrunner.traces.arrays import Numbers

_VALUES = ("x", "y", "elevation", "static_ms", "depth", "uphole_ms")


def line_name(given: str | float) -> str:
    """Spell a line's name in one way, so that 100, 100.00 and 0100 are the same line."""
    with suppress(ValueError):
        return f"{float(given):.12g}"
    return str(given).upper()


class Stations:
    """Holds points in the order of line, index and point number, each of them once."""

    def __init__(self, file: SpsFile) -> None:
        self.file = file
        self.line_names = list(dict.fromkeys(map(line_name, dict.fromkeys(file["line"]))))
        lines = self.line_numbers(file["line"])
        keys = [lines, file["index"], file["point"]]
        first, _ = RowIndex(keys).find(keys)
        _require_agreement(file, first)
        unique = np.unique(first)
        self._cards = unique[np.lexsort([key[unique] for key in reversed(keys)])]
        self.lines = lines[self._cards]
        self.positions = np.column_stack([self["x"], self["y"]])
        self._index = RowIndex([key[self._cards] for key in keys])

    def __getitem__(self, field: str) -> NDArray[np.float64]:
        return self.file[field][self._cards]

    def line_numbers(self, given: Iterable[str | float]) -> Numbers:
        """Return the position of each line in `line_names`; -1 for one that is not there."""
        numbers = {name: number for number, name in enumerate(self.line_names)}
        by_spelling = {each: numbers.get(line_name(each), -1) for each in set(given)}
        return np.array([by_spelling[each] for each in given], np.int64)

    def find(
        self, lines: Numbers, indices: NDArray[np.float64], points: NDArray[np.float64]
    ) -> Numbers:
        """Return the row of each point; -1 for one that has no card."""
        return self._index.find([lines, indices, points])[0]


def _require_agreement(file: SpsFile, first: Numbers) -> None:
    """Refuse a point that stands on two cards with different values."""
    for field in _VALUES:
        values = file[field]
        if (differs := ~np.isclose(values, values[first], rtol=0, equal_nan=True)).any():
            row = int(differs.argmax())
            message = (
                f"point {file['point'][row]:.12g} has another value here than on line "
                f"{file.place(first[row], field).line}; delete one card, or give it another index"
            )
            raise StartjobError(Problem(message, file.place(row, field)))
