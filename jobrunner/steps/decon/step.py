"""The decon step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import Context, Purpose, Step, Transform, View, param
from jobrunner.steps.common.live import change_live
from jobrunner.steps.common.selection import require_order
from jobrunner.steps.decon.views import pictures
from jobrunner.steps.decon.wiener import deconvolve
from jobrunner.traces.arrays import Numbers, Samples
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.delays import sample_windows, spanning_axis
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.stream import Stream
from jobrunner.wording import plural

_LEAST_OPERATORS_IN_WINDOW = 4
_UNDESIGNED = "traces left unchanged, with only zeros in the design window"


class Decon(Step):
    """Deconvolve each trace with a Wiener prediction-error filter of its own.

    The filter takes from each sample what the samples `gap_ms` to `length_ms` before it predict.
    With the default gap of one sample it turns a minimum-phase wavelet into a spike. A longer gap
    keeps the front of the wavelet, and takes out its ringing and short multiples.

    - The filter is designed on `design_ms`, and applied to the whole trace. Choose a window below
      the first breaks that is about ten times `length_ms`, and correct for spreading first.
    - Amplitudes fall, since only what cannot be predicted is left. A band-pass and a gain usually
      follow.
    - Mutes stay exactly zero; a mute is two or more zeros in a row.
    - NaN and infinity stay where they are, and count as 0 for the rest of the trace.
    - Dead and auxiliary traces pass unchanged.
    """

    name = "decon"
    listed_under = Purpose.SIGNAL
    example = "decon: {length_ms: 160, gap_ms: 8}"
    shorthand = "length_ms"
    domains = ("time",)

    length_ms: float = param("The last lag of the filter", unit="ms", gt=0, le=1e9)
    gap_ms: float | None = param("The first lag; default: one sample", None, unit="ms", gt=0)
    white_percent: float = param(
        "White noise added to the design, which keeps the filter stable", 0.1, ge=0, le=1000
    )
    design_ms: tuple[float, float] | None = param(
        "Start and end of the design window; default: the whole trace", None, unit="ms"
    )

    @model_validator(mode="after")
    def _times_rise(self) -> Self:
        require_order(self, "gap_ms", "length_ms")
        if self.design_ms and self.design_ms[0] >= self.design_ms[1]:
            raise ParameterError("design_ms", "design_ms must be a start and a later end")
        return self

    def plan(self, context: Context, *inputs: Stream) -> Transform:
        (stream,) = inputs
        axis = stream.axis
        last = _lag("length_ms", self.length_ms, axis)
        gap = 1 if self.gap_ms is None else _lag("gap_ms", self.gap_ms, axis)
        self._check_window(stream, last, context.log)
        operator = _Operator(self, axis, gap, last)
        return Transform(
            output=stream,
            apply=operator.apply,
            views=operator.views,
            conclude=_warn_of_undesigned,
            used={
                "length_ms": last * axis.interval_ms,
                "gap_ms": gap * axis.interval_ms,
                "design_ms": self.design_ms or (axis.delay_ms, axis.end_ms),
                "coefficients": last - gap + 1,
            },
        )

    def _check_window(self, stream: Stream, last_lag: int, log: Log) -> None:
        window = spanning_axis(stream).window(*self.design_ms or (None, None))
        size = min(window.stop - window.start, stream.axis.samples)
        holds = f"the design window holds {size} {plural('sample', size)}"
        spans = f"a filter of {self.length_ms:g} ms spans {last_lag + 1}"
        if size <= last_lag:
            raise ParameterError(
                "design_ms" if self.design_ms else "length_ms",
                f"{holds}, but {spans}; times are in ms, and the input has {stream.axis}",
            )
        if size < _LEAST_OPERATORS_IN_WINDOW * last_lag:
            log.warn(f"{holds} and {spans}, so it will take out reflections too; shorten length_ms")


def _lag(parameter: str, time_ms: float, axis: TimeAxis) -> int:
    lag = int(time_ms / axis.interval_ms + 0.5)
    if not lag:
        message = f"{time_ms:g} ms is less than one sample of {axis.interval_ms:g} ms"
        raise ParameterError(parameter, f"{message}; {parameter} is in ms, not in seconds")
    return lag


def _warn_of_undesigned(log: Log) -> None:
    if count := log.counts.get(_UNDESIGNED):
        log.warn(f"{count:,} of the live traces are zero in the design window, and pass unchanged")


@dataclass(frozen=True)
class _Operator:
    """Applies the step, with its lags in samples."""

    step: Decon
    axis: TimeAxis
    gap: int
    last: int

    def apply(self, traces: Traces, log: Log) -> Traces:
        def filtered(live: Traces) -> Samples:
            white = self.step.white_percent / 100
            result, powers = deconvolve(
                live.samples, self.gap, self.last, white, self._design(live)
            )
            if not powers.all():
                log.count(_UNDESIGNED, (powers == 0).sum())
            return result

        return change_live(traces, filtered)

    def views(self, record: Record) -> Sequence[View]:
        starts, stops = self._design(record).T[:, :, None]
        if not record.live.any() or stops.max() - starts.min() <= self.last:
            return []
        numbers = np.arange(self.axis.samples)
        inside = (starts <= numbers) & (numbers < stops) & record.live[:, None]
        stages = {"before": record.samples, "after": self.apply(record, Log()).samples}
        span = slice(starts.min(), stops.max())
        windows = {label: np.where(inside, each, 0)[:, span] for label, each in stages.items()}
        return pictures(windows, record.trace_numbers, self.axis.interval_ms, self.gap, self.last)

    def _design(self, traces: Traces) -> Numbers:
        """The first sample of each trace's design window, and the one after its last."""
        bounds = np.empty((len(traces), 2), np.int64)
        for rows, window in sample_windows(traces, self.axis, *self.step.design_ms or (None, None)):
            bounds[rows] = window.start, window.stop
        return bounds
