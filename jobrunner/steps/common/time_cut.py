"""Cutting traces to a range of true times, whatever their delays."""

from __future__ import annotations

from dataclasses import dataclass

from jobrunner.log import Log
from jobrunner.steps.base.input_checks import refuse_complex
from jobrunner.steps.common.selection import TimeRange
from jobrunner.traces.delays import on_axis, spanning_axis
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream, TimeAxis

_UNFORESEEN = (
    "some traces start earlier or later than any that the plan could see, and lose what lies "
    "outside {0.delay_ms:g} to {0.end_ms:g} ms; read a plain file, not a pipe, to keep it all"
)


@dataclass(frozen=True)
class TimeCut:
    """Puts every trace on one time axis. With no limit given, it leaves them as they are."""

    times: TimeRange
    given: Stream
    output: Stream

    @classmethod
    def plan(cls, times: TimeRange, stream: Stream) -> TimeCut:
        """Find the axis that is left. It may pass the first trace's, if others start elsewhere."""
        if times.start_ms is None and times.end_ms is None:
            return cls(times, stream, stream)
        whole = spanning_axis(stream)
        kept = times.selected_samples(whole)
        axis = TimeAxis(kept.stop - kept.start, whole.interval_ms, whole.time_ms(kept.start))
        if axis != stream.axis:
            refuse_complex(stream, "start_ms" if kept.start else "end_ms")
        return cls(times, stream, stream.with_one_delay(axis))

    def apply(self, traces: Traces, log: Log) -> Traces:
        """Cut the traces, with zeros at the times for which one has no samples."""
        if self.output is self.given:
            return traces
        if traces.delay_shifts_ms.any() and self._loses_wanted_samples(traces):
            log.warn(_UNFORESEEN.format(self.output.axis))
        cut = on_axis(traces, self.given.axis, self.output.axis)
        return cut.with_samples(cut.samples)

    def _loses_wanted_samples(self, traces: Traces) -> bool:
        given, kept, shifts = self.given.axis, self.output.axis, traces.delay_shifts_ms
        first_ms, last_ms = given.delay_ms + shifts.min(), given.end_ms + shifts.max()
        if self.times.start_ms is not None:
            first_ms = max(first_ms, self.times.start_ms)
        if self.times.end_ms is not None:
            last_ms = min(last_ms, self.times.end_ms)
        return bool(max(kept.delay_ms - first_ms, last_ms - kept.end_ms) >= kept.interval_ms)
