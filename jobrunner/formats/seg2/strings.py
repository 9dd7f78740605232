"""The numbers in the strings of a SEG-2 file."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import StartjobError, printable
from jobrunner.formats.seg2.blocks import Strings
from jobrunner.log import Log

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ED][-+]?\d+)?", re.ASCII | re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"(?<![^ \t])([-+]?\d+),(\d+([ED][-+]?\d+)?)(?![^ \t])", re.IGNORECASE)
_SMALL_UNIT = re.compile(r"\s(MICROS|[U\xb5]S|(?P<milli>MILLIS|MS))", re.IGNORECASE)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_SHOWN_CHARACTERS = 40


@lru_cache(4096)
def numbers_in(text: str) -> tuple[float, ...]:
    """Return the finite numbers that a value begins with. Recorders follow their PC's locale.

    >>> numbers_in("1.6985E-004"), numbers_in("12,5 0,0"), numbers_in("1, 2, 3 M"), numbers_in("x")
    ((0.00016985,), (12.5, 0.0), (1.0, 2.0, 3.0), ())
    """
    numbers = []
    for word in _DECIMAL_COMMA.sub(r"\1.\2", text).replace(",", " ").split():
        if not _NUMBER.fullmatch(word):
            break
        numbers.append(float(word.upper().replace("D", "E")))
    return tuple(numbers) if all(map(math.isfinite, numbers)) else ()


class TraceStrings:
    """Gives one keyword's value for each trace. A trace that lacks it takes the file's."""

    def __init__(self, name: str, of_file: Strings, of_traces: Sequence[Strings], log: Log) -> None:
        self._name, self._file, self._traces, self._log = name, of_file, of_traces, log

    def texts(self, keyword: str) -> list[str]:
        """Return the values as they are written; empty where there is none."""
        default = self._file.get(keyword, "")
        return [strings.get(keyword, default) for strings in self._traces]

    def numbers(self, keyword: str, width: int = 1, *, vital: bool = False) -> NDArray[np.float64]:
        """Return a row of so many numbers for each trace, NaN where it has none.

        A value that is no number gets a warning, or is refused if the samples depend on it.
        """
        texts = self.texts(keyword)
        rows = {text: (*numbers_in(text), *[math.nan] * width)[:width] for text in texts}
        for text in (text for text in rows if text and not numbers_in(text)):
            shown = f'{keyword} is "{printable(text[:_SHOWN_CHARACTERS])}", which is no number'
            if vital:
                trace = texts.index(text) + 1
                raise StartjobError(f'"{self._name}" is damaged: in trace {trace}, {shown}')
            self._log.warn(f"{shown}, so it is left out")
            break
        return np.array([rows[text] for text in texts])

    def seconds(self, keyword: str) -> NDArray[np.float64]:
        """Return a time for each trace. The standard has seconds, but a stated unit is heeded."""
        units = (_SMALL_UNIT.search(text) for text in self.texts(keyword))
        parts = [1 if unit is None else 1e3 if unit["milli"] else 1e6 for unit in units]
        return np.asarray(self.numbers(keyword)[:, 0] / parts)

    def recorded(self) -> datetime | None:
        """Return when the file was recorded, if it says so as the standard asks."""
        date = re.split(r"[/\- .]+", self._file.get("ACQUISITION_DATE", "").upper())
        time = re.findall(r"[0-9]+", self._file.get("ACQUISITION_TIME", ""))
        with suppress(ValueError, OverflowError):
            day, month, year = date
            hour, minute, second = (*map(int, time), 0, 0, 0)[:3]
            return datetime(int(year), _MONTHS.index(month[:3]) + 1, int(day), hour, minute, second)
        return None
