"""Trace headers as rows of text, for a terminal or a spreadsheet."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from jobrunner.traces.headers import Column
from jobrunner.traces.layout import Layout
from jobrunner.traces.record import POSITIONS, Traces
from jobrunner.traces.scalars import GOVERNED_WORDS
from jobrunner.traces.slot import Slot
from jobrunner.traces.words import QUANTITIES, QUANTITY_OF, usual_name

FIRST_TRACES = 10_000
"""So many traces are seen before the first row, to choose the words and the columns' widths."""

_NOT_BY_DEFAULT = {"ns", "dt", *GOVERNED_WORDS}


class HeaderRows:
    """Writes a row for each trace that it is shown."""

    def __init__(
        self, words: Mapping[str, str], csv: bool, write: Callable[[Iterable[str]], None]
    ) -> None:
        """`words` leads from each heading to its word. With none, those in use are listed."""
        self.rows = 0
        self.left_out: dict[str, None] = {}
        """The headings of words that came into use only after the first traces."""
        self._words, self._csv, self._write = dict(words), csv, write
        self._unused: dict[str, str] = {}
        self._waiting: list[Traces] = []
        self._widths: list[int] = []

    def add(self, traces: Traces) -> None:
        """Take the next traces."""
        self.rows += len(traces)
        self._waiting.append(replace(traces, samples=traces.samples[:, :0].copy()))
        if self.rows >= FIRST_TRACES:
            self.flush()

    def flush(self) -> None:
        """Write the rows that are waiting."""
        if not self._waiting:
            return
        traces, self._waiting = Traces.concatenate(self._waiting), []
        is_first = not self._widths
        if is_first:
            self._choose_words(traces)
        self.left_out |= dict.fromkeys(_in_use(traces, self._unused))
        columns = [self._cells(word, traces.column(word)) for word in self._words.values()]
        if is_first:
            columns = [[head, *cells] for head, cells in zip(self._words, columns, strict=True)]
            self._widths = [0 if self._csv else max(map(len, cells)) for cells in columns]
        row = ("," if self._csv else "  ").join(f"%{width}s" for width in self._widths) + "\n"
        self._write(row % cells for cells in zip(*columns, strict=True))

    def _choose_words(self, traces: Traces) -> None:
        if not self._words:
            every = dict(_default_words(traces.headers.layout))
            self._words = _in_use(traces, every)
            self._unused = {head: word for head, word in every.items() if head not in self._words}
        self._words = {each: each for each in POSITIONS} | self._words

    def _cells(self, word: str, values: Column) -> Sequence[str]:
        if values.dtype.kind != "f":
            return list(map(str, values.tolist()))
        # Nine digits give back a stored float exactly. `lookup` leaves an empty cell's word alone.
        digits = 15 if word in QUANTITIES else 9
        return [
            "" if self._csv and not math.isfinite(value) else f"{value:.{digits}g}"
            for value in values.tolist()
        ]


def _default_words(layout: Layout) -> Iterator[tuple[str, str]]:
    """Yield a heading and a word for each field of a header, each of its bytes only once."""
    taken: dict[str, Slot] = {}
    for word, slot in {**layout.mapped, **layout.slots}.items():
        if word not in layout.private and not any(map(slot.overlaps, taken.values())):
            taken[word] = slot
    for word in sorted(taken.keys() - _NOT_BY_DEFAULT, key=lambda word: taken[word].offset):
        # Where there is no trid, only StaCor as stored shows which traces are dead.
        shows_dead = word == "StaCor" and "trid" not in layout.slots
        name = word if shows_dead else QUANTITY_OF.get(word, word)
        yield usual_name(name) if layout.numbered_bytes else name, name


def _in_use(traces: Traces, words: Mapping[str, str]) -> dict[str, str]:
    """Keep the words that are not all zero. The delay counts only if it changes."""
    return {
        heading: word
        for heading, word in words.items()
        if (traces.delay_shifts_ms if word == "delrt" else traces.headers[word]).any()
    }
