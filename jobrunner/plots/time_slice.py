"""One sample of every trace, gathered into a map."""

from __future__ import annotations

import numpy as np

from jobrunner.plots.section import WORD_TITLES, finite_or_nan
from jobrunner.traces.arrays import Numbers, Samples
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.delays import on_axis
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Grid

_SIDE = 1024


def nearest_sample(axis: TimeAxis, time_ms: float) -> int:
    """Return the index, from 0, of the sample that lies nearest a time."""
    return round(min(max((time_ms - axis.delay_ms) / axis.interval_ms, 0), axis.samples - 1))


class TimeSlice:
    """Gathers one time of every trace into a map, by the grid or by record and trace number.

    A direction with more than `_SIDE` lines keeps every second one, then every fourth, and so on.
    """

    def __init__(self, axis: TimeAxis, time_ms: float, grid: Grid | None) -> None:
        self._axis, self._time = axis, TimeAxis(1, axis.interval_ms, time_ms)
        self._grid = grid
        self._values = np.full((_SIDE, _SIDE), np.nan, np.float32)
        self._strides = [1, 1]
        self._lines = [len(grid.record_values), len(grid.trace_values)] if grid else [0, 0]

    def add(self, traces: Traces) -> None:
        """Take the next batch."""
        places = self._places(traces)
        kept = traces.live
        for direction, indices in enumerate(places):
            self._make_room(direction, int(indices.max()) + 1)
            kept &= (indices >= 0) & (indices % self._strides[direction] == 0)
        rows, columns = (at[kept] // by for at, by in zip(places, self._strides, strict=True))
        values = on_axis(traces, self._axis, self._time, np.nan).samples[kept, 0]
        self._values[rows, columns] = finite_or_nan(values)

    @property
    def values(self) -> Samples:
        """The samples, records by traces, with NaN where there is no live trace."""
        return self._values[: len(self.positions[0]), : len(self.positions[1])]

    @property
    def positions(self) -> tuple[range, range]:
        """The line numbers of the rows and of the columns."""
        rows, columns = (range(1, count + 1) for count in self._lines)
        if self._grid:
            rows, columns = self._grid.record_values, self._grid.trace_values
        return rows[:: self._strides[0]], columns[:: self._strides[1]]

    @property
    def titles(self) -> tuple[str, str]:
        """The axis titles of the rows and of the columns."""
        if self._grid is None:
            return "record", "trace"
        rows, columns = self._grid.record_word, self._grid.trace_word
        return WORD_TITLES.get(rows, rows), WORD_TITLES.get(columns, columns)

    def _places(self, traces: Traces) -> tuple[Numbers, Numbers]:
        if (grid := self._grid) is None:
            return traces.record_numbers - 1, traces.trace_numbers - 1
        return (
            grid.places(traces.headers, grid.record_word),
            grid.places(traces.headers, grid.trace_word),
        )

    def _make_room(self, direction: int, lines: int) -> None:
        self._lines[direction] = max(self._lines[direction], lines)
        values = self._values.T if direction else self._values
        while self._lines[direction] > _SIDE * self._strides[direction]:
            self._strides[direction] *= 2
            values[: _SIDE // 2] = values[::2].copy()
            values[_SIDE // 2 :] = np.nan
