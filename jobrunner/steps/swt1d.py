"""The stationary wavelet transform of each trace."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from jobrunner.dsp.pieces import finite_or_zero
from jobrunner.log import Log
from jobrunner.steps.base import (
    Context,
    Plan,
    Purpose,
    Shape,
    Source,
    Step,
    Stored,
    Transform,
    WholeStream,
)
from jobrunner.steps.common.large_records import has_large_records, source_by_record
from jobrunner.steps.common.wavelets import (
    FORMER_RECORD,
    THRESHOLD_WORD,
    WaveletParameters,
    decompose,
    one_scale,
)
from jobrunner.traces.arrays import Numbers, Samples
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.stream import Stream

_NOT_FINITE = "NaN or infinity was taken as zero"


class Swt1d(WaveletParameters, Step):
    """Split each record into wavelet scales, one record per scale.

    A record becomes levels + 1 records of its own size and time axis: the details, from the top
    octave down, and then the approximation that holds what is below them. Traces may have any
    length, and are taken as periodic. NaN and infinity count as zero.

    hthresh then finds a threshold for each scale, and wfilter applies it and puts the scales
    together again. RecNum counts the new records from 1, so that they stay apart in a file. Horz05
    is set to 0, so that what a file happened to hold there is not taken for a threshold. The other
    header words are repeated, and so are auxiliary traces.
    """

    name = "swt1d"
    listed_under = Purpose.NOISE
    example = "swt1d: {wavelet: sym4, levels: 5}"

    def plan(self, context: Context, *inputs: Stream) -> Plan:
        """Hold each record in memory or, if records are large, work through them in pieces."""
        (stream,) = inputs
        edges_hz = [500 / stream.axis.interval_ms / 2**level for level in range(self.scales)] + [0]
        bands = {
            f"scale {scale}": f"about {edges_hz[scale]:.4g} to {edges_hz[scale - 1]:.4g} Hz"
            for scale in range(1, self.scales + 1)
        }
        output = stream.setting("RecNum", THRESHOLD_WORD)
        shape = Shape.per_record(records=self.scales, traces="same")
        if has_large_records(stream, self.scales):
            resume = partial(self._resume, shape.describe(output, stream.outline, 1))
            return WholeStream(output=output, shape=shape, used=bands, resume=resume)
        return Transform(
            output=output,
            shape=shape,
            used=bands,
            apply=self._apply,
            sees="record",
            copies=self.scales + 2,
        )

    def _apply(self, record: Record, log: Log) -> Traces:
        samples = finite_or_zero(record.samples)
        if samples is not record.samples:
            log.warn(_NOT_FINITE, record.number)
        scales = decompose(samples, self.wavelet, self.levels)
        return _as_records(record, scales, (record.number - 1) * self.scales + 1)

    def _resume(self, output: Stream, stored: Stored, log: Log) -> Source:
        """Give the scales one after another, each from a pass over the stored record."""

        def make(number: int, rows: Numbers, log: Log) -> Traces:
            record, scale = divmod(number - 1, self.scales)
            traces = stored.fetch(stored.starts[record] + rows)
            samples = finite_or_zero(traces.samples)
            if samples is not traces.samples:
                log.warn(_NOT_FINITE)
            made = one_scale(samples, self.wavelet, self.levels, scale)
            return _as_records(traces, made[np.newaxis], number)

        return source_by_record(output, np.repeat(stored.sizes, self.scales), make)


def _as_records(traces: Traces, scales: Samples, first_number: int) -> Traces:
    """Make a record of each scale of these traces."""
    auxiliary = traces.headers.auxiliary
    scales[:, auxiliary] = traces.samples[auxiliary]
    scale, rows = np.divmod(np.arange(len(scales) * len(traces)), len(traces))
    numbers = first_number + scale
    headers = traces.headers.with_word(THRESHOLD_WORD, 0).take(rows)
    headers = replace(headers, implied={**headers.implied, FORMER_RECORD: headers["RecNum"]})
    return Traces(
        scales.reshape(len(rows), -1), headers.with_word("RecNum", numbers), numbers, rows + 1
    )
