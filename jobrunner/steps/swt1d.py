"""The stationary wavelet transform of each trace."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jobrunner.dsp.pieces import finite_or_zero
from jobrunner.log import Log
from jobrunner.steps.base import Context, Shape, Step, Transform
from jobrunner.steps.common.wavelets import (
    FORMER_RECORD,
    THRESHOLD_WORD,
    WaveletParameters,
    decompose,
)
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.stream import Stream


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
    example = "swt1d: {wavelet: sym4, levels: 5}"

    def plan(self, context: Context, *inputs: Stream) -> Transform:
        (stream,) = inputs
        edges_hz = [500 / stream.axis.interval_ms / 2**level for level in range(self.scales)] + [0]
        bands = {
            f"scale {scale}": f"about {edges_hz[scale]:.4g} to {edges_hz[scale - 1]:.4g} Hz"
            for scale in range(1, self.scales + 1)
        }
        return Transform(
            output=stream.setting("RecNum", THRESHOLD_WORD),
            shape=Shape.per_record(records=self.scales, traces="same"),
            used=bands,
            apply=self._apply,
            sees="record",
        )

    def _apply(self, record: Record, log: Log) -> Traces:
        samples = finite_or_zero(record.samples)
        if samples is not record.samples:
            log.warn("NaN or infinity was taken as zero", record.number)
        scales = decompose(samples, self.wavelet, self.levels)
        auxiliary = record.headers.auxiliary
        scales[:, auxiliary] = record.samples[auxiliary]
        scale, rows = np.divmod(np.arange(self.scales * len(record)), len(record))
        numbers = (record.number - 1) * self.scales + scale + 1
        headers = record.headers.with_word(THRESHOLD_WORD, 0).take(rows)
        headers = replace(headers, implied={**headers.implied, FORMER_RECORD: headers["RecNum"]})
        return Traces(
            scales.reshape(len(rows), -1), headers.with_word("RecNum", numbers), numbers, rows + 1
        )
