"""The work on one record before it enters the window, and after its window is complete."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jobrunner.log import Log
from jobrunner.steps.stat3d.aperture import Aperture
from jobrunner.steps.stat3d.mean import Totals, mostly_live, window_means
from jobrunner.steps.stat3d.volume import VolumeLine, lines_inside
from jobrunner.steps.stat3d.window import LineWindow, WindowedLine
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.delays import on_axis
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.stream import Grid

_UNEQUAL_RECORDS = (
    "a record is shorter than its neighbours and no grid is known, so its traces were placed by "
    "position and may be out of line; pad it with dead traces, or read a file (not a pipe) with "
    "inline and crossline numbers"
)


@dataclass(frozen=True)
class Smoother:
    """Gives stat3d's sweep its three parts: `prepare`, `window` and `finish`."""

    read_axis: TimeAxis
    spanning_axis: TimeAxis
    """The input's time axis, lengthened to take in every delay."""
    selected: range
    """The indices, on that axis, of the samples to process."""
    aperture: Aperture
    grid: Grid | None
    whole_divisor: bool
    fill_dead: bool
    fills_lines: bool
    """Lines of the grid that have no record may come out as new records."""

    def prepare(self, record: Record, log: Log) -> tuple[VolumeLine, Totals]:
        """Place a record in the volume, and sum its live traces along time and line."""
        record = on_axis(record, self.read_axis, self.spanning_axis, fill=np.nan)
        samples = record.samples[:, self.selected.start : self.selected.stop : self.selected.step]
        line, live = VolumeLine.of(record, samples, self.grid), record.live
        width = len(record) if self.grid is None else len(self.grid.trace_values)
        samples = np.ascontiguousarray(samples if live.all() else samples[live])
        return line, Totals.of(samples, line.places[live], width, self.aperture)

    def window(self) -> LineWindow:
        """Return an empty window, which may start at any line."""
        lines = len(self.grid.record_values) if self.grid and self.fills_lines else None
        return LineWindow(self.aperture.records, lines)

    def finish(self, windowed: WindowedLine, log: Log) -> Traces:
        """Turn a window's totals into the smoothed record, and fill dead traces if asked to."""
        line, totals = windowed.line, windowed.totals()
        if self.grid is None and len(line.places) < totals.width:
            log.warn(_UNEQUAL_RECORDS, line.record_number)
        if self.fill_dead:
            line = self._filled(line, totals, log)
        means = window_means(totals, self.aperture, self.whole_divisor)
        count = len(line.places)
        if not np.array_equal(line.places, np.arange(totals.width)):
            means = means[line.places]
        dead = line.headers.dead
        means[dead] = 0
        if line.auxiliary_samples is not None:
            means[line.headers.auxiliary] = line.auxiliary_samples
        log.count("dead traces set to zero", dead.sum())
        number = line.index + 1 if self.fills_lines else line.record_number
        return Traces(means, line.headers, np.full(count, number), np.arange(1, count + 1))

    def _filled(self, line: VolumeLine, totals: Totals, log: Log) -> VolumeLine:
        lines = totals.records
        if self.grid is not None:
            lines = lines_inside(self.grid, line.index, self.aperture.records)
        fillable = mostly_live(totals, self.aperture, lines)
        dead = line.headers.dead
        revived = dead & fillable[line.places]
        log.count("dead traces filled", revived.sum())
        if revived.any():
            line = replace(line, headers=line.headers.with_dead(dead & ~revived))
        if self.grid is None:
            return line
        fillable[line.places] = False
        log.count("missing traces filled", fillable.sum())
        return line.with_traces_at(np.flatnonzero(fillable), self.grid) if fillable.any() else line
