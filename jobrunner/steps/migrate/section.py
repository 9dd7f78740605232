"""The second half of migrate: any output traces, from as much of their line as bears on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jobrunner.dsp.interpolation import shifted
from jobrunner.dsp.pieces import finite_or_zero
from jobrunner.log import Log
from jobrunner.steps.base import Stored
from jobrunner.steps.common.time_cut import warn_of_unforeseen_delays
from jobrunner.steps.common.velocities import VelocityField
from jobrunner.steps.migrate.kirchhoff import Image
from jobrunner.steps.migrate.lines import StackLine
from jobrunner.traces.arrays import Numbers, Samples
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.delays import on_axis
from jobrunner.traces.headers import DELAY_SHIFT
from jobrunner.traces.record import Traces

VELOCITY_STEP = 0.002
"""Along a line, velocities are rounded to steps of this ratio, so that neighbours share one."""

_PIECE_SAMPLES = 2**18
_IMAGE_SAMPLES = 2**20


@dataclass(frozen=True)
class Migration:
    """Migrates stored traces. A trace's result does not depend on which others are asked for."""

    stored: Stored
    lines: list[StackLine]
    input_axis: TimeAxis
    axis: TimeAxis
    """The output's, which takes in the delays of all the traces."""
    field: VelocityField
    key: str
    spacing: float
    aperture: float
    max_dip: float

    @property
    def image_traces(self) -> int:
        """How many traces to migrate at once. Wider images filter their input less often."""
        return max(_IMAGE_SAMPLES // self.axis.samples, 16)

    def migrated(self, rows: Numbers, log: Log) -> Traces:
        """Make the output traces in these rows."""
        given = self.stored.fetch(rows)
        warn_of_unforeseen_delays(given, self.input_axis, self.axis, log)
        traces = self._aligned(given)
        samples = traces.samples.copy()
        if damaged := np.count_nonzero(~np.isfinite(samples[traces.live])):
            log.count("NaN or infinite samples taken as 0", int(damaged))
        wanted = np.flatnonzero(traces.live)
        owners, places = self._whereabouts[:, rows[wanted]]
        images = (places - places.min(initial=2**62)) // self.image_traces
        for owner, image in np.unique([owners, images], axis=1).T:
            here = (owners == owner) & (images == image)
            first, last = int(places[here].min()), int(places[here].max())
            made = self._image(self.lines[owner], first, last)
            samples[wanted[here]] = made.T[places[here] - first]
        return traces.with_samples(samples)

    @cached_property
    def _whereabouts(self) -> Numbers:
        """For each live row, the index of its line and its place along that."""
        found = np.zeros((2, len(self.stored)), np.int64)
        for index, line in enumerate(self.lines):
            found[0, line.rows], found[1, line.rows] = index, line.places
        return found

    def _image(self, line: StackLine, first: int, last: int) -> Samples:
        start = self.axis.delay_ms / self.axis.interval_ms
        crossings = self._crossings(line, np.arange(first, last + 1))
        image = Image(crossings, start, self.aperture / self.spacing, self.max_dip)
        # Pieces start at fixed places, so that every image adds them up in the same order.
        width, reach = max(_PIECE_SAMPLES // self.axis.samples, 16), image.reach
        near = slice(*np.searchsorted(line.places, [first - reach, last + reach + 1]))
        rows, places = line.rows[near], line.places[near]
        for piece in np.unique(places // width):
            inside = places // width == piece
            at = places[inside]
            traces = np.zeros((at[-1] - at[0] + 1, self.axis.samples), np.float32)
            given = self._aligned(self.stored.fetch(rows[inside]))
            traces[at - at[0]] = finite_or_zero(given.samples)
            with np.errstate(over="ignore", invalid="ignore"):
                image.add(traces, int(at[0]) - first)
        return image.samples

    def _crossings(self, line: StackLine, places: Numbers) -> Samples:
        """Return the two-way time across one spacing, in samples, at each time and place."""
        cdps = np.zeros(1)
        if self.field.varies:
            cdps = np.interp(places, line.places, self.stored.columns[self.key][line.rows])
        slowness = np.sqrt(self.field.slowness_squared(cdps, self.axis.times_ms()))
        if self.field.varies:
            slowness = np.exp(np.rint(np.log(slowness) / VELOCITY_STEP) * VELOCITY_STEP)
        crossings = (2000 * self.spacing / self.axis.interval_ms * slowness.T).astype(np.float32)
        return np.ascontiguousarray(np.broadcast_to(crossings, (self.axis.samples, len(places))))

    def _aligned(self, traces: Traces) -> Traces:
        traces = on_axis(traces, self.input_axis, self.axis)
        if not traces.delay_shifts_ms.any():
            return traces
        rest = np.where(traces.live, traces.delay_shifts_ms / self.axis.interval_ms, 0)
        headers = traces.headers.with_implied(DELAY_SHIFT, np.zeros(len(traces)))
        return traces.with_samples(shifted(traces.samples, rest)).with_headers(headers)
