"""Muting again at the times that an earlier mute stored."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import Line, Overlay, View
from jobrunner.steps.mute.doubts import doubts
from jobrunner.steps.mute.parameters import MuteParameters
from jobrunner.steps.mute.weights import leaves_nothing, mute
from jobrunner.traces.arrays import Floats, Samples
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.stream import Stream

_WITH_ON = "traces with an ON time"
_WITH_OFF = "traces with an OFF time"
_ANY_WORDS = "name the right words with -hw1 and -hw2"
_SEISMIC_UNIX_WORDS = " (for Seismic Unix's mutes, -hw1 muts -hw2 mute)"


class RestoredMute:
    """Applies the ON and OFF times in the headers, and checks that they are a mute's."""

    def __init__(self, step: MuteParameters, stream: Stream) -> None:
        self._step, self._axis = step, stream.axis
        self._is_ours = stream.sets(step.on_word) or stream.sets(step.off_word)
        self._has_start_word = step.on_word == "VPick1" and stream.holds("muts")
        self._other_words = _ANY_WORDS + _SEISMIC_UNIX_WORDS * self._has_start_word

    def apply(self, traces: Traces, log: Log) -> Traces:
        """Mute the traces, which must be whole records unless the step has `force`."""
        step, live, dead = self._step, traces.live, traces.headers.dead
        on_ms, off_ms = (times - traces.delay_shifts_ms for times in self._stored(traces))
        log.count(_WITH_ON, (live & (on_ms > -np.inf)).sum())
        log.count(_WITH_OFF, (live & (off_ms < np.inf)).sum())
        log.count("dead traces zeroed", dead.sum())

        samples = mute(traces.samples, self._axis, np.where(dead, np.inf, on_ms), step.ramp_ms)
        if (off_ms < np.inf).any():
            samples = mute(samples, self._axis, off_ms, step.ramp_ms, off=True)
        if not step.force:
            kept = ~leaves_nothing(self._axis, on_ms, off_ms, step.ramp_ms)
            self._spare_records(traces, samples, kept)
        if not step.force and not self._is_ours:
            found = doubts(traces, samples, self._axis, on_ms, off_ms, self._has_start_word)
            for number, reason in found:
                log.warn(
                    f"the stored times do not look like a mute of ours: {reason}; check them, "
                    f"and if need be {self._other_words}",
                    number,
                )
        return traces.with_samples(samples)

    def conclude(self, log: Log) -> None:
        """Warn if there was no time to restore."""
        if not log.counts.get(_WITH_ON) and not log.counts.get(_WITH_OFF):
            log.warn(
                f"no live trace has a time in {self._step.on_word} or {self._step.off_word}, so no "
                f"mute was restored; if the times are in other words, {self._other_words}"
            )

    def views(self, record: Record) -> Sequence[View]:
        """Draw the stored times over the record."""
        lines = [
            Line(label, record.trace_numbers, np.where(np.isfinite(times), times, np.nan))
            for label, times in zip(("ON mute", "OFF mute"), self._stored(record), strict=True)
            if np.isfinite(times).any()
        ]
        return [Overlay("Restored mute", lines)] if lines else []

    def _stored(self, traces: Traces) -> tuple[Floats, Floats]:
        headers, data = traces.headers, ~traces.headers.auxiliary
        on_ms, off_ms = headers.real(self._step.on_word), headers.real(self._step.off_word)
        return (
            np.where(data & (on_ms > 0), on_ms, -np.inf),
            np.where(data & (off_ms > 0), off_ms, np.inf),
        )

    def _spare_records(self, traces: Traces, muted: Samples, kept: NDArray[np.bool_]) -> None:
        """Refuse to zero a record from end to end, or to zero all that is not zero in it."""
        live, records = traces.live, traces.record_numbers
        lost = live & ~np.isin(records, records[live & kept])
        emptied = live & ~np.isin(records, records[live & muted.any(axis=1)])
        lost[emptied] |= traces.samples[emptied].any(axis=1)
        if lost.any():
            row, words = lost.argmax(), (self._step.on_word, self._step.off_word)
            held = " and ".join(f"{word} {traces.headers.real(word)[row]:g}" for word in words)
            raise ParameterError(
                "restore",
                f"the stored times would zero all of record {records[row]} (its trace "
                f"{traces.trace_numbers[row]} has {held}), so they may not be the times of such a "
                f"mute; {self._other_words}, or go ahead with --force (force: true)",
            )
