"""Muting again at the times that an earlier mute stored."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import Line, Overlay, View
from jobrunner.steps.mute.parameters import MuteParameters
from jobrunner.steps.mute.weights import Floats, leaves_nothing, mute
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.stream import Stream

_WITH_ON = "traces with an ON time"
_WITH_OFF = "traces with an OFF time"


class RestoredMute:
    def __init__(self, step: MuteParameters, stream: Stream) -> None:
        self._step, self._axis = step, stream.axis

    def apply(self, traces: Traces, log: Log) -> Traces:
        """Unless the step has `force`, `traces` must be whole records."""
        step, live = self._step, traces.live
        on_ms, off_ms = (times - traces.delay_shifts_ms for times in self._stored(traces))
        if not step.force:
            self._spare_records(
                traces, live & ~leaves_nothing(self._axis, on_ms, off_ms, step.ramp_ms)
            )
        log.count(_WITH_ON, (live & (on_ms > -np.inf)).sum())
        log.count(_WITH_OFF, (live & (off_ms < np.inf)).sum())
        log.count("dead traces zeroed", (~live).sum())

        samples = mute(traces.samples, self._axis, np.where(live, on_ms, np.inf), step.ramp_ms)
        if (off_ms < np.inf).any():
            samples = mute(samples, self._axis, off_ms, step.ramp_ms, off=True)
        return traces.with_samples(samples)

    def conclude(self, log: Log) -> None:
        if not log.counts.get(_WITH_ON) and not log.counts.get(_WITH_OFF):
            log.warn(
                f"no live trace has a time in {self._step.on_word} or {self._step.off_word}, so no "
                "mute was restored; if the times are in other words, name them with -hw1 and -hw2"
            )

    def views(self, record: Record) -> Sequence[View]:
        lines = [
            Line(label, record.trace_numbers, np.where(np.isfinite(times), times, np.nan))
            for label, times in zip(("ON mute", "OFF mute"), self._stored(record), strict=True)
            if np.isfinite(times).any()
        ]
        return [Overlay("Restored mute", lines)] if lines else []

    def _stored(self, traces: Traces) -> tuple[Floats, Floats]:
        on_ms, off_ms = traces.headers[self._step.on_word], traces.headers[self._step.off_word]
        return np.where(on_ms > 0, on_ms, -np.inf), np.where(off_ms > 0, off_ms, np.inf)

    def _spare_records(self, traces: Traces, surviving: NDArray[np.bool_]) -> None:
        records = traces.record_numbers
        lost = np.flatnonzero(traces.live & ~np.isin(records, records[surviving]))
        if lost.size:
            row, words = lost[0], (self._step.on_word, self._step.off_word)
            held = " and ".join(f"{word} {traces.headers[word][row]:g}" for word in words)
            raise ParameterError(
                "restore",
                f"the stored times would zero all of record {records[row]} (its trace "
                f"{traces.trace_numbers[row]} has {held}), so they may not be mute times; name the "
                "right words with -hw1 and -hw2, or go ahead with --force (force: true)",
            )
