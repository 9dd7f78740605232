"""A threshold for each record, from its amplitude histogram."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from functools import cache, partial
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from jobrunner.dsp.histogram import Histogram, histogram_threshold, streamed_threshold
from jobrunner.errors import ParameterError, RunError
from jobrunner.log import Log
from jobrunner.steps.base import (
    Chart,
    Context,
    HeaderWord,
    Line,
    Plan,
    Purpose,
    Shape,
    Source,
    Step,
    Stored,
    Transform,
    View,
    WholeStream,
    param,
)
from jobrunner.steps.common.large_records import has_large_records, source_by_record
from jobrunner.steps.common.selection import RecordRange, TimeRange
from jobrunner.traces.arrays import LARGEST_FLOAT, Numbers, Samples
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.delays import sample_windows, spanning_axis
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.stream import ANY_DOMAIN, Stream
from jobrunner.traces.words import word_type

MAX_BINS = 10**9
_RECORDS_LISTED = 50
_BINS_DRAWN = 200
_PIECE_SAMPLES = 2**20
_USE_A_FLOAT_WORD = "use a float word such as Horz05"


def _limit(description: str, flag: str) -> Any:
    return param(description, None, flag=flag, ge=-LARGEST_FLOAT, le=LARGEST_FLOAT)


class Hthresh(RecordRange, TimeRange, Step):
    """Store in each record's headers the amplitude below which most positive samples lie.

    The samples pass unchanged. Between swt1d and wfilter, this sets a noise threshold for each
    wavelet scale. The listing gives the first 50 thresholds, or all of them with verbose.

    Our conventions, where the man page is silent (not known Amoco behaviour):

    - The bins are equal and run from min_amplitude to max_amplitude, which default to the extremes
      of the record's time window.
    - A sample is counted if it is within that range and above zero, since exact zeros are mutes
      and padding. Dead and auxiliary traces, NaN and infinity are left out.
    - The threshold is the upper edge of the first bin at which the running count reaches percent.
      It is 0 if nothing was counted, and at 0 percent.
    - It goes into every trace of the record but the auxiliary ones. An integer word takes it
      rounded, and one too small for it stops the job. Records outside the range keep their headers.
    """

    name = "hthresh"
    listed_under = Purpose.NOISE
    example = "hthresh: {percent: 95}"
    domains = ANY_DOMAIN

    word: HeaderWord = param("Header word that takes the threshold", "Horz05", flag="hw")
    bins: int = param("Number of bins in the histogram", 2500, flag="nbins", ge=1, le=MAX_BINS)
    min_amplitude: float | None = _limit(
        "Start of the histogram; default: each record's lowest", "min"
    )
    max_amplitude: float | None = _limit(
        "End of the histogram; default: each record's highest", "max"
    )
    percent: float = param(
        "Share of the counted samples that lie below the threshold",
        97.25,
        unit="%",
        flag="pct",
        ge=0,
        le=100,
    )

    @model_validator(mode="after")
    def _range_can_hold_samples(self) -> Self:
        low, high = self.min_amplitude, self.max_amplitude
        if high is not None and high <= max(low or 0, 0):
            floor = f"min_amplitude ({low:g})" if low and low > 0 else "0"
            raise ParameterError(
                "max_amplitude", f"max_amplitude ({high:g}) must be above {floor} to count anything"
            )
        return self

    def plan(self, context: Context, *inputs: Stream) -> Plan:
        """Hold each record in memory or, if records are large, measure them in pieces."""
        (stream,) = inputs
        self.warn_of_seconds(stream.axis, context.log)
        used = self.times_used(spanning_axis(stream))
        if word_type(self.word) != "f4":
            context.log.warn(
                f"{self.word} is an integer word, so thresholds are rounded; {_USE_A_FLOAT_WORD}"
            )
        output = stream.setting(self.word)
        if has_large_records(stream):
            resume = partial(self._resume, output)
            return WholeStream(output=output, shape=Shape.same_traces(), used=used, resume=resume)
        return Transform(
            output=output,
            used=used,
            apply=partial(self._apply, stream.axis),
            sees="record",
            views=partial(self._views, stream.axis),
        )

    def _windowed(self, axis: TimeAxis, traces: Traces) -> Samples:
        live = traces.live
        parts = [
            traces.samples[:, window]
            if (live & rows).all()
            else traces.samples[live & rows, window]
            for rows, window in sample_windows(traces, axis, self.start_ms, self.end_ms)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate([part.ravel() for part in parts])

    def _measure(self, axis: TimeAxis, record: Record) -> tuple[Samples, Histogram]:
        samples, limits = self._windowed(axis, record), (self.min_amplitude, self.max_amplitude)
        return samples, histogram_threshold(samples, self.percent, self.bins, *limits)

    def _apply(self, axis: TimeAxis, record: Record, log: Log) -> Traces:
        if not self.selects_records(record.number):
            return record
        return self._marked(record, self._measure(axis, record)[1], log)

    def _resume(self, output: Stream, stored: Stored, log: Log) -> Source:
        """Measure each stored record in pieces, when its first traces are asked for."""
        lock, piece = threading.Lock(), max(_PIECE_SAMPLES // output.axis.samples, 1)

        def pieces(number: int) -> Iterator[Samples]:
            rows = np.arange(*stored.starts[number - 1 : number + 1])
            for start in range(0, len(rows), piece):
                yield self._windowed(output.axis, stored.fetch(rows[start : start + piece]))

        @cache
        def measure(number: int) -> Histogram:
            limits = self.min_amplitude, self.max_amplitude
            return streamed_threshold(partial(pieces, number), self.percent, self.bins, *limits)

        def make(number: int, rows: Numbers, log: Log) -> Traces:
            traces = stored.fetch(stored.starts[number - 1] + rows)
            if not self.selects_records(number):
                return traces
            with lock:
                found = measure(number)
            return self._marked(traces, found, log)

        return source_by_record(output, stored.sizes, make, is_cheap=True)

    def _marked(self, traces: Traces, found: Histogram, log: Log) -> Traces:
        if traces.trace_numbers[0] == 1:  # once for each record, however it is cut
            self._check_fit(found.threshold, int(traces.record_numbers[0]), log)
            self._report(found, int(traces.record_numbers[0]), log)
        headers = traces.headers
        values = np.where(headers.auxiliary, headers[self.word], np.float32(found.threshold))
        return traces.with_headers(headers.with_word(self.word, values))

    def _check_fit(self, threshold: float, number: int, log: Log) -> None:
        code = word_type(self.word)
        if code == "f4":
            return
        if round(float(np.float32(threshold))) > np.iinfo(code).max:
            raise RunError(
                f"the threshold of record {number}, {threshold:g}, is too large for {self.word}, "
                f"which holds up to {np.iinfo(code).max}; {_USE_A_FLOAT_WORD}"
            )
        if 0 < threshold <= 0.5:
            log.warn(f"the threshold was rounded to 0 in {self.word}; {_USE_A_FLOAT_WORD}", number)

    def _report(self, found: Histogram, number: int, log: Log) -> None:
        log.extent("threshold", found.threshold, found.threshold)
        if not found.counted:
            log.warn("no positive sample lies in the histogram, so the threshold is 0", number)
        earlier = number - self.first_record
        if not earlier:
            log.line(f"{'record':>8}{'lowest':>14}{'highest':>14}{'counted':>11}{'threshold':>14}")
        if earlier < _RECORDS_LISTED or self.verbose:
            limits = f"{found.low:14.6g}{found.high:14.6g}"
            log.line(f"{number:8}{limits}{found.counted:11}{found.threshold:14.6g}")
        elif earlier == _RECORDS_LISTED:
            log.line("     ... verbose (-V) lists every record")

    def _views(self, axis: TimeAxis, record: Record) -> list[View]:
        samples, found = self._measure(axis, record)
        if not (self.selects_records(record.number) and found.counted and found.low < found.high):
            return []
        edges = np.linspace(max(found.low, 0), found.high, min(self.bins, _BINS_DRAWN) + 1)
        counts, _ = np.histogram(samples[samples > 0], edges)
        chart = Chart(
            f"Positive amplitudes of record {record.number}",
            "amplitude",
            "samples",
            [Line("histogram", (edges[:-1] + edges[1:]) / 2, counts)],
            bars=True,
            log_y=True,
            marks={f"{self.percent:g}% at {found.threshold:.4g}": found.threshold},
        )
        return [chart]
