"""Cutting traces to a range of true times, whatever their delays."""

from __future__ import annotations

from dataclasses import dataclass

from jobrunner.log import Log
from jobrunner.steps.base.input_checks import refuse_complex
from jobrunner.steps.common.selection import TimeRange
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.delays import on_axis, spanning_axis
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream

_UNFORESEEN = (
    "some traces start earlier or later than any that the plan could see, and lose what lies "
    "outside {0.delay_ms:g} to {0.end_ms:g} ms; it sees the first traces of a pipe, and a "
    "sample of those of a file, so window the others out by delrt and treat them apart"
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
        axis = times.selected_axis(whole)
        if axis != stream.axis:
            refuse_complex(stream, "start_ms" if axis.delay_ms > whole.delay_ms else "end_ms")
        return cls(times, stream, stream.with_one_delay(axis))

    def apply(self, traces: Traces, log: Log) -> Traces:
        """Cut the traces, with zeros at the times for which one has no samples."""
        if self.output is self.given:
            return traces
        warn_of_unforeseen_delays(traces, self.given.axis, self.output.axis, log, self.times)
        cut = on_axis(traces, self.given.axis, self.output.axis)
        return cut.with_samples(cut.samples)


def warn_of_unforeseen_delays(
    traces: Traces, given: TimeAxis, kept: TimeAxis, log: Log, times: TimeRange | None = None
) -> None:
    """Warn if traces lose samples that are within `times` by going onto the `kept` axis."""
    if not (shifts := traces.delay_shifts_ms).any():
        return
    first_ms, last_ms = given.delay_ms + shifts.min(), given.end_ms + shifts.max()
    if times and times.start_ms is not None:
        first_ms = max(first_ms, times.start_ms)
    if times and times.end_ms is not None:
        last_ms = min(last_ms, times.end_ms)
    if max(kept.delay_ms - first_ms, last_ms - kept.end_ms) >= kept.interval_ms:
        log.warn(_UNFORESEEN.format(kept))
