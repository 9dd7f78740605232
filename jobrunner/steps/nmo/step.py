"""The nmo step."""

from __future__ import annotations

from functools import partial

import numpy as np

from jobrunner.dsp.interpolation import MOST_SAMPLES
from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import Context, Overview, Purpose, Transform, param
from jobrunner.steps.common.live import change_live
from jobrunner.steps.common.mute_times import move_times, words_of_mutes
from jobrunner.steps.common.offsets import may_have_stale_offsets, warn_of_stale_offsets
from jobrunner.steps.common.velocities import TakesVelocities, VelocityField, speed_unit
from jobrunner.steps.nmo.moveout import move_out, moved_times
from jobrunner.traces.arrays import Floats, Samples
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream, history_of

_RAMP_SAMPLES = 8
_STEPS_FOR_MUTE_TIMES = 64
_OFFSETS, _CDPS = "offsets", "CDPs"
_CORRECTED, _LOST = "traces corrected", "traces muted from end to end"


class Nmo(TakesVelocities):
    """Correct normal moveout, so that reflections lie flat in a CDP gather.

    The sample at time t0 comes from t = sqrt(t0^2 + (offset / velocity)^2), by an interpolation
    that is within 1% up to 60% of the Nyquist frequency. Traces may come in any order.

    - Velocities are in the offsets' unit of length, per second. They are linear in time, 1/v^2
      is linear between CDPs, and both are constant beyond the ends.
    - The stretch is how much longer a wavelet becomes, dt0/dt - 1. Samples are zero where it
      passes stretch_percent, and amplitudes are not scaled by it.
    - inverse puts the moveout back, and mutes nothing.
    - Mutes stay exactly zero, and stored mute times move too, so that `mute -R` still fits.
    - NaN does not spread. Dead and auxiliary traces pass unchanged.
    """

    name = "nmo"
    listed_under = Purpose.IMAGING
    example = "nmo: {times_ms: [200, 1800], velocities: [2200, 3200]}"

    stretch_percent: float = param("Mute where the stretch passes this", 50.0, unit="%", gt=0)
    ramp_ms: float | None = param(
        f"Length of the ramp beside the mute; default: {_RAMP_SAMPLES} samples",
        None,
        unit="ms",
        ge=0,
    )
    inverse: bool = param("Undo the correction", False)

    def plan(self, context: Context, *inputs: Stream) -> Transform:
        """Check the velocities against the time axis."""
        (stream,) = inputs
        axis = stream.axis
        if axis.samples > MOST_SAMPLES:
            message = f"traces may have {MOST_SAMPLES:,} samples, not {axis.samples:,}"
            raise ParameterError((), f"{message}; shorten them with window")
        if history_of("velan", stream):
            raise ParameterError(
                (),
                "its input is velan's semblance; name the sorted traces with as: gathers, and give "
                "nmo from: gathers",
            )
        field = self.velocity_field(context, stream)
        if self.stretch_percent < 2 and not self.inverse:
            context.log.warn(
                f"a stretch of {self.stretch_percent:g}% mutes nearly everything; "
                "stretch_percent is a percentage, so Seismic Unix's smute=1.5 is 50"
            )
        if self.ramp_ms and self.ramp_ms < axis.interval_ms / 4:
            message = f"{self.ramp_ms:g} ms is less than a sample; ramp_ms is in ms, and 0 is none"
            raise ParameterError("ramp_ms", message)
        mutes, doubts_offsets = words_of_mutes(stream), may_have_stale_offsets(stream)

        def apply(traces: Traces, log: Log) -> Traces:
            if doubts_offsets:
                warn_of_stale_offsets(traces.headers, log)
            for word, least in mutes.items():
                shifts_ms = self._shifts_of_times(field, axis, traces, word)
                headers = move_times(traces.headers, word, least, shifts_ms, log)
                traces = traces.with_headers(headers)
            return change_live(traces, partial(self._corrected, field, axis, log))

        return Transform(
            output=stream,
            apply=apply,
            used={
                "ramp_ms": self._ramp(axis) * axis.interval_ms,
                "unit of velocities": speed_unit(stream),
            },
            overview=Overview(lambda columns: [field.chart(stream)]),
            conclude=partial(self._conclude, field),
        )

    def _ramp(self, axis: TimeAxis) -> int:
        if self.ramp_ms is None:
            return _RAMP_SAMPLES
        return round(min(self.ramp_ms / axis.interval_ms, axis.samples))

    def _shifts_of_times(
        self, field: VelocityField, axis: TimeAxis, traces: Traces, word: str
    ) -> Floats:
        """Find how far the correction moves the time that each live trace has in a word."""
        headers, shifts_ms = traces.headers, np.zeros(len(traces))
        times_ms = headers.real(word)
        rows = np.flatnonzero(traces.live & (times_ms > 0) & np.isfinite(times_ms))
        if len(rows):
            cdps = headers[self.key][rows] if field.varies else np.zeros(len(rows))
            distinct, which = np.unique(cdps, return_inverse=True)
            t0_ms = np.linspace(0, max(axis.end_ms, axis.interval_ms), _STEPS_FOR_MUTE_TIMES + 1)
            slowness_squared = field.slowness_squared(distinct, t0_ms)[which]
            moveouts = np.square(1000.0 * headers["DstSgn"][rows, None]) * slowness_squared
            moved_ms = moved_times(times_ms[rows], t0_ms, moveouts, inverse=self.inverse)
            shifts_ms[rows] = moved_ms - times_ms[rows]
        return shifts_ms

    def _corrected(self, field: VelocityField, axis: TimeAxis, log: Log, live: Traces) -> Samples:
        if not len(live):
            return live.samples
        offsets, shifts_ms = live.headers["DstSgn"], live.delay_shifts_ms
        log.extent(_OFFSETS, offsets.min(), offsets.max())
        cdps = np.zeros(len(live))
        if field.varies:
            cdps = live.headers[self.key]
            log.extent(_CDPS, cdps.min(), cdps.max())

        def starting_at(shift_ms: float, rows: slice | np.ndarray) -> Samples:
            start = (axis.delay_ms + shift_ms) / axis.interval_ms
            times_ms = (start + np.arange(-1, axis.samples)) * axis.interval_ms
            distinct, which = np.unique(cdps[rows], return_inverse=True)
            return move_out(
                live.samples[rows],
                offsets[rows] * (1000 / axis.interval_ms),
                field.slowness_squared(distinct, times_ms),
                which,
                start,
                stretch=self.stretch_percent / 100,
                ramp=self._ramp(axis),
                inverse=self.inverse,
            )

        if np.ptp(shifts_ms) == 0:
            moved = starting_at(shifts_ms[0], slice(None))
        else:
            moved = np.empty_like(live.samples)
            for shift_ms in np.unique(shifts_ms):
                moved[shifts_ms == shift_ms] = starting_at(shift_ms, shifts_ms == shift_ms)
        log.count(_CORRECTED, len(live))
        log.count(_LOST, _count_emptied(live.samples, moved))
        return moved

    def _conclude(self, field: VelocityField, log: Log) -> None:
        if log.extents.get(_OFFSETS) == (0, 0):
            log.warn(
                "every offset is 0, so nothing was corrected; set the offsets with geometry, "
                "lookup or compute, and put nmo before stack"
            )
        if _CDPS in log.extents:
            field.warn_of_cdps(self.key, *log.extents[_CDPS], log)
        if 2 * log.counts.get(_LOST, 0) > log.counts.get(_CORRECTED, 0):
            log.warn(
                "most traces were muted from end to end; check that the velocities and the "
                "offsets are in the same unit of length, or raise stretch_percent"
            )


def _count_emptied(before: Samples, after: Samples) -> int:
    """Count the traces that have become all zeros. One sample clears most of them."""
    doubtful = np.flatnonzero(after[:, after.shape[1] * 2 // 3] == 0)
    empty = doubtful[~after[doubtful].any(axis=1)]
    return int(before[empty].any(axis=1).sum())
