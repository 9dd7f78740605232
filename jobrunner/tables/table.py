"""A table whose cells remember where they stand."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import Place, Problem, StartjobError
from jobrunner.tables.numbers import marks_in_use, readings
from jobrunner.text import Text

HEADINGS = -1
"""The row number of the headings, for `Table.place`."""

_PLAIN = re.compile(r"[-+.0-9eE]*")


@dataclass(frozen=True)
class Table:
    """Holds a table's cells as text, and gives each column as numbers."""

    text: Text
    separator: str
    columns: Mapping[str, int]
    """Each column's position in a row, by name."""
    units: Mapping[str, str]
    """In lower case, for each heading that gives one in brackets, as in "time (s)"."""
    rows: Sequence[Sequence[str]]
    """The cells of each row, with the headings last, so that `HEADINGS` finds them."""
    lines: Sequence[int]
    """The index in `text` of each of those rows."""
    notes: tuple[str, ...] = ()
    """What was inferred or left out, for the listing."""

    def __len__(self) -> int:
        return len(self.rows) - 1

    def heading(self, name: str) -> str:
        """Return a column's heading as the file spells it."""
        return self.rows[HEADINGS][self.columns[name]]

    def cells(self, name: str) -> list[str]:
        """Return a column as text."""
        position = self.columns[name]
        return [row[position] for row in self.rows[:HEADINGS]]

    def holds_numbers(self, name: str) -> bool:
        """Tell whether any cell of a column is a number."""
        return any(map(readings, self.cells(name)))

    def numbers(self, name: str, *, blanks: bool = False) -> NDArray[np.float64]:
        """Return a column as finite numbers. With `blanks`, an empty cell is NaN, not an error."""
        cells = self.cells(name)
        if _PLAIN.fullmatch("".join(cells)) and self._decimal_mark(".") == ".":
            with suppress(ValueError):
                if np.isfinite(values := np.array(cells, np.float64)).all():
                    return values
        return np.array(
            [
                np.nan if blanks and not cell else self._number(cell, row, name)
                for row, cell in enumerate(cells)
            ]
        )

    def place(self, row: int, name: str) -> Place:
        """Return the place of a cell, or of a heading. Rows count from 0."""
        index, cells = self.lines[row], self.rows[row]
        line, start, stop = self.text.lines[index], 0, 0
        for position, cell in enumerate(cells[: self.columns[name] + 1]):
            if position and self.separator != " ":
                stop = line.find(self.separator, stop) + 1 or len(line)
            start = max(line.find(cell, stop), stop)
            stop = start + len(cell)
        return self.text.place(index, start + 1, stop - start)

    def error(self, row: int, name: str, message: str) -> StartjobError:
        """Return an error with its caret under a cell."""
        return StartjobError(Problem(message, self.place(row, name)))

    def _number(self, cell: str, row: int, name: str) -> float:
        found, heading = readings(cell), self.heading(name)
        if not cell:
            raise self.error(row, name, f"{heading} is empty; fill it in, or delete the row")
        if not found:
            raise self.error(row, name, f'{heading} must be a number, not "{cell[:40]}"')
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if mark := self._decimal_mark("," if "," in cell else "."):
            return found[mark]
        either = " or ".join(f"{value:g}" for value in found.values())
        message = f'{heading} is "{cell}", which may be {either}'
        raise self.error(row, name, f"{message}; save it with decimal points and no other marks")

    def _decimal_mark(self, seen: str) -> str | None:
        """Choose the decimal mark for a number such as 1,250, in which `seen` may be either."""
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if seen == "." or (self.separator == ";" and not self._marks):
            return seen
        return None

    @cached_property
    def _marks(self) -> set[str]:
        return marks_in_use(chain.from_iterable(self.rows[:HEADINGS]))
