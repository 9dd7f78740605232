"""Numbers as spreadsheets spell them: with either decimal mark, and with thousands grouped."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

_SPACERS = " '\u00a0\u2009\u202f\u2019"
_OTHER_MARK = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+(?:[{mark}]\d*)?"
        rf"|(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eEdD][-+]?\d+)?)",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}


def readings(cell: str) -> dict[str, float]:
    """Return a cell's value under each decimal mark that makes it a finite number.

    >>> readings("12,5"), readings("1,250")
    ({',': 12.5}, {'.': 1250.0, ',': 1.25})
    """
    cell, found = cell.replace("\u2212", "-"), {}
    for mark, pattern in _PATTERNS.items():
        if len(cell) < 400 and pattern.fullmatch(cell):
            digits = re.sub(f"[{_OTHER_MARK[mark]}{_SPACERS}]", "", cell.lower())
            if math.isfinite(value := float(digits.replace(",", ".").replace("d", "e"))):
                found[mark] = value
    return found


def marks_in_use(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks of the cells that can be read in only one way."""
    marks: set[str] = set()
    for cell in cells:
        if any(mark in cell and mark not in marks for mark in ".,"):
            found = readings(cell)
            marks.update(found if len(found) == 1 else ())
    return marks
