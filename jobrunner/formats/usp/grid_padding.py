"""USP places a trace by its position alone, so a grid's holes are filled where they lie."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from jobrunner.formats.fields import Octets
from jobrunner.formats.framing import Framing
from jobrunner.formats.usp.padding import Padder
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.headers import Column
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Grid


def grid_places(traces: Traces, grid: Grid, size: int) -> Numbers:
    """Return each trace's place, from 0, in a file with a record of `size` for every line."""
    lines = grid.indices(traces, grid.record_word)
    return lines * size + grid.indices(traces, grid.trace_word)


class GridPadder(Padder):
    """Writes every line from the first that it is given to the last, in the grid's order."""

    def __init__(
        self,
        framing: Framing,
        size: int,
        name: str,
        emit: Callable[[Octets], None],
        grid: Grid,
        dropped: set[str],
    ) -> None:
        super().__init__(framing, size, name, emit)
        self._grid, self._dropped = grid, dropped
        self._first_line: int | None = None
        self._held = self._last[:0], np.empty(0, np.int64)

    def add(self, rows: Octets, numbers: Numbers) -> None:
        """Write rows of bytes, given their `grid_places`."""
        if self._first_line is None:
            self._first_line = int(numbers[0]) // self.size
        places = numbers - self._first_line * self.size
        if len(self._held[1]) or np.any(places != self._written + np.arange(len(rows))):
            # A line may run backwards, so the last one waits until it is whole.
            places = np.append(self._held[1], places)
            order = np.argsort(places)
            rows, places = np.concatenate([self._held[0], rows])[order], places[order]
            cut = np.searchsorted(places, places[-1] - places[-1] % self.size)
            self._held = rows[cut:], places[cut:]
            rows, places = rows[:cut], places[:cut]
        if len(rows):
            self._place(rows, places)

    def finish(self) -> None:
        """Write the last line, filled up."""
        if len(self._held[1]):
            self._place(*self._held)
        super().finish()

    def _dead_words(self, nearest: Octets, places: Numbers, alone: Column) -> dict[str, Column]:
        grid, (lines, columns) = self._grid, np.divmod(places, self.size)
        lines += self._first_line or 0
        line = grid.record_values.start + grid.record_values.step * lines
        position = grid.trace_values.start + grid.trace_values.step * columns
        words = super()._dead_words(nearest, places, alone)
        words["RecNum"] = np.where(alone, line, words["RecNum"])
        words["PrRcNm"] = np.where(alone, 0, words["PrRcNm"])
        words |= {grid.record_word: line, grid.trace_word: position}
        return {word: values for word, values in words.items() if word not in self._dropped}
