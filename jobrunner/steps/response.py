"""Response attributes: an attribute held constant over each lobe of the envelope."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from jobrunner.dsp.pieces import finite_or_zero, pieces
from jobrunner.log import Log
from jobrunner.steps.base import Chart, Context, Line, Purpose, Step, Transform, View, param
from jobrunner.steps.common.selection import RecordRange, TimeRange, TraceRange
from jobrunner.traces.arrays import Samples
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.delays import require_same_delays, sample_windows, spanning_axis
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.stream import Stream

Indices = NDArray[np.intp]

_NOT_AN_ENVELOPE = (
    "the envelope has negative samples, which a true one never has; "
    "check that the attribute (-N1) and the envelope (-N2) are not swapped"
)


class Response(RecordRange, TraceRange, TimeRange, Step):
    """Make an attribute blocky: one value for each lobe of the envelope, taken at its peak.

    The step reads the attribute, and `envelope` names the second stream; asig makes both. As a
    single program or in a deck, -N1 and -N2 name their files.

    Our conventions, where the man page is silent (not known Amoco behaviour):

    - A lobe starts at a trough: the last sample before the envelope, having fallen, rises again.
      The ends of the time window close the first and the last lobe.
    - A lobe takes the attribute at the first of its highest envelope samples. It is 0 unless that
      peak exceeds threshold times the largest envelope value of the whole trace.
    - The inputs must agree in records, traces, samples and interval. Headers are the attribute's.
    - What lies outside the ranges of records, traces and times passes unchanged, and so does a
      dead or auxiliary trace of the attribute. NaN, infinity and dead traces in the envelope
      count as zero.
    """

    name = "response"
    listed_under = Purpose.INSPECTION
    example = "response: {envelope: env, threshold: 0.2}"
    other_input = "envelope"
    input_flags = ("N1", "N2")

    envelope: str = param("The stream that holds the envelope, by its `as` name")
    threshold: float = param(
        "Fraction of the trace's largest envelope that a lobe's peak must exceed",
        0.15,
        flag="t",
        ge=0,
        le=1,
    )

    def plan(self, context: Context, *inputs: Stream) -> Transform:
        axis = inputs[0].axis
        self.warn_of_seconds(axis, context.log)
        return Transform(
            output=inputs[0],
            used=self.times_used(spanning_axis(inputs[0])),
            apply=partial(self._apply, axis),
            views=partial(self._views, axis),
        )

    def _chosen(self, traces: Traces) -> NDArray[np.bool_]:
        records = self.selects_records(traces.record_numbers)
        return records & self.selects_traces(traces.trace_numbers) & traces.live

    def _apply(self, axis: TimeAxis, traces: Traces, other: Traces, log: Log) -> Traces:
        require_same_delays(traces, other)
        chosen, envelope = self._chosen(traces), other.samples
        if not chosen.any():
            return traces
        if not other.live.all():
            envelope = np.where(other.live[:, None], envelope, np.float32(0))
        if np.any(chosen & (envelope.min(axis=1) < 0)):
            log.warn(_NOT_AN_ENVELOPE)
        log.count("traces made blocky", chosen.sum())
        blocks = self._blocks(axis, traces, envelope)
        blocks[~chosen] = traces.samples[~chosen]
        return traces.with_samples(blocks)

    def _blocks(self, axis: TimeAxis, traces: Traces, envelope: Samples) -> Samples:
        groups = sample_windows(traces, axis, self.start_ms, self.end_ms)
        filled = [(rows, window) for rows, window in groups if window.start < window.stop]
        if len(groups) == len(filled) == 1:
            return response_attribute(traces.samples, envelope, self.threshold, filled[0][1])
        blocks = traces.samples.copy()
        for rows, window in filled:
            blocks[rows] = response_attribute(blocks[rows], envelope[rows], self.threshold, window)
        return blocks

    def _views(self, axis: TimeAxis, record: Record, other: Record) -> list[View]:
        rows = np.flatnonzero(self._chosen(record) & other.live)
        if not len(rows):
            return []
        row = rows[[len(rows) // 2]]
        axis = replace(axis, delay_ms=axis.delay_ms + record.delay_shifts_ms[row[0]])
        window = axis.window(self.start_ms, self.end_ms)
        if window.start == window.stop:
            return []
        attribute, envelope = record.samples[row], finite_or_zero(other.samples[row])
        blocks = response_attribute(attribute, envelope, self.threshold, window)
        times = axis.times_ms()[window]
        level = self.threshold * float(envelope.max())
        chart = Chart(
            f"The envelope under the blocks: record {record.number}, trace {row[0] + 1}",
            "time (ms)",
            "attribute",
            [Line("response", times, blocks[0, window])],
            right_lines=[
                Line("envelope", times, envelope[0, window]),
                Line("threshold", times[[0, -1]], [level, level]),
            ],
            right_label="envelope",
        )
        return [chart]


def response_attribute(
    attribute: Samples, envelope: Samples, threshold: float, window: slice = slice(None)
) -> Samples:
    """Fill each lobe of the envelope e, within `window`, with the attribute at its peak p.

    The lobe is 0 unless e(p) > threshold × max e.

    >>> envelope = np.array([[1, 5, 2, 1, 9, 3, 0, 1]], np.float32)
    >>> response_attribute(10 + np.arange(8, dtype=np.float32)[None], envelope, 0.15).tolist()
    [[11.0, 11.0, 11.0, 14.0, 14.0, 14.0, 0.0, 0.0]]
    """
    result = attribute.copy()
    for rows in pieces(*attribute.shape):
        whole = finite_or_zero(envelope[rows])
        levels = (threshold * whole.max(axis=1).astype(np.float64)).astype(np.float32)
        heights = np.ascontiguousarray(whole[:, window])
        starts, peaks = _lobes(heights)
        loud = heights.take(peaks) > levels.take(peaks // heights.shape[1])
        values = np.where(loud, attribute[rows, window].take(peaks), np.float32(0))
        result[rows, window] = _held(values, starts, heights.size).reshape(heights.shape)
    return result


def _held(values: Samples, starts: Indices, size: int) -> Samples:
    """Hold each value from its start until the next, in under half the time of `np.repeat`."""
    bits = values.view(np.uint32)
    flips = np.zeros(size, np.uint32)
    flips[0], flips[starts[1:]] = bits[0], bits[1:] ^ bits[:-1]
    return np.bitwise_xor.accumulate(flips, out=flips).view(np.float32)


def _lobes(heights: Samples) -> tuple[Indices, Indices]:
    """Find where each lobe starts and peaks, as indices into the flattened traces."""
    flat, length = heights.ravel(), heights.shape[1]
    rising = np.empty(len(flat), bool)
    np.greater(flat[1:], flat[:-1], out=rising[:-1])
    rising[length - 1 :: length] = False
    risen = np.concatenate([rising[-1:], rising[:-1]])
    # A trace's first sample counts as risen to, so each trace opens with a rise of its own.
    risen[::length] = True
    feet = rising & ~risen
    feet[::length] = True
    starts, peaks = np.flatnonzero(feet), np.flatnonzero(risen & ~rising)

    # Two rises with no fall between them belong to one lobe.
    ledges = np.flatnonzero(flat.take(starts[1:]) == flat.take(peaks[:-1]))
    ledges = ledges[starts[ledges + 1] % length != 0]
    if len(ledges):
        return np.delete(starts, ledges + 1), np.delete(peaks, ledges)
    return starts, peaks
