"""Thresholding of wavelet scales, and the inverse transform."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from jobrunner.dsp.pieces import finite_or_zero
from jobrunner.errors import ParameterError, RunError
from jobrunner.log import Log
from jobrunner.steps.base import (
    Context,
    HeaderWord,
    Plan,
    Purpose,
    Shape,
    Source,
    Step,
    Stored,
    Transform,
    WholeStream,
    param,
)
from jobrunner.steps.base.shapes import ShapedOutline
from jobrunner.steps.common.large_records import has_large_records, source_by_record
from jobrunner.steps.common.wavelets import (
    FORMER_RECORD,
    THRESHOLD_WORD,
    WaveletParameters,
    misfit,
    reconstruct,
)
from jobrunner.traces.arrays import LARGEST_FLOAT, Numbers, Samples
from jobrunner.traces.headers import Headers
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Grid, Outline, Stream

Rule = Literal["hard", "soft"]

_LARGEST_MISFIT = 0.01
_FETCHED_SAMPLES = 2**20
_WAY_OUT = "wfilter needs all that swt1d wrote, and the same levels"


class Wfilter(WaveletParameters, Step):
    """Threshold the wavelet scales from swt1d, and put them together again.

    Every levels + 1 records make one. Each detail trace has its threshold in a header word, where
    hthresh puts it. The approximation and dead traces are not thresholded. Where the word is 0,
    the result is swt1d's input to float32 precision.

    - hard: a coefficient no larger than the threshold becomes zero. Events keep their amplitude.
    - soft: the others also shrink by the threshold, which is smoother but weakens events.

    hthresh keeps a fixed share of each scale, so weak events go out with the noise where loud
    ones take up that share. Mute first breaks and apply gain beforehand, or lower its percent.

    A stack is full of events, so nearly every coefficient is signal. Read a 2-D line with
    key: none, so that each scale has one threshold, and start at percent 30. From about 50 on,
    reflections go out too. Subtract the result from the input to see what was taken.

    The headers are those of the finest scale. Within one job RecNum gets back its value from
    before swt1d; after a file or a pipe it counts the records from 1.
    """

    name = "wfilter"
    listed_under = Purpose.NOISE
    example = "wfilter: {rule: soft}"

    word: HeaderWord = param("Header word that holds each trace's threshold", THRESHOLD_WORD)
    rule: Rule = param("How the threshold is applied", "hard")

    def plan(self, context: Context, *inputs: Stream) -> Plan:
        """Hold the scales of a record in memory or, if they are large, fetch them in pieces."""
        (stream,) = inputs
        self._require_agreement(stream.history)
        if not stream.holds(self.word):
            raise ParameterError(
                "word",
                f"the input has no place for {self.word}; name the word that hthresh set, or say "
                f"where it is with read's map (--map {self.word}=BYTE)",
            )
        sizes = stream.outline.sizes()
        if sizes is not None and (mismatch := self._mismatch(sizes, 1)):
            raise ParameterError("levels", mismatch)
        output = stream.setting("RecNum")
        shape = Shape.per_record(traces="same", grid=partial(self._former_grid, stream.outline))
        if has_large_records(stream):
            described = shape.describe(output, stream.outline, self.scales)
            return WholeStream(output=output, resume=partial(self._resume, described))
        return Transform(
            output=output,
            shape=shape,
            apply=self._apply,
            sees="record",
            group=self.scales,
            copies=3,
        )

    def _resume(self, output: Stream, stored: Stored, log: Log) -> Source:
        """Put a few traces together at a time, fetched from each of the stored scales."""

        def make(number: int, rows: Numbers, log: Log) -> Traces:
            starts = stored.starts[(number - 1) * self.scales : number * self.scales]
            return self._apply(stored.fetch(np.add.outer(starts, rows).ravel()), log)

        sizes = stored.sizes[:: self.scales]
        batch = max(_FETCHED_SAMPLES // (self.scales * output.axis.samples), 1)
        return source_by_record(output, sizes, make, batch_traces=batch)

    def _require_agreement(self, history: tuple[str, ...]) -> None:
        """Refuse another wavelet or levels than swt1d had, if the history tells of it."""
        entries = [entry for entry in history if re.match(r"(swt1d|wfilter)\b", entry)]
        if not entries or entries[-1].startswith("wfilter"):
            return
        stated = dict(re.findall(r"(\w+)=(\w+)", entries[-1]))
        for name, field in WaveletParameters.model_fields.items():
            ours, theirs = str(getattr(self, name)), stated.get(name, str(field.default))
            if ours != theirs:
                raise ParameterError(
                    name, f"{name} is {ours} here, but was {theirs} in swt1d; give both the same"
                )

    def _mismatch(self, sizes: Numbers, first: int) -> str | None:
        """Say why records of these sizes, numbered from `first`, cannot be our scales."""
        groups = f"with {self.levels} levels the records go in groups of {self.scales}"
        if len(sizes) % self.scales:
            return f"{groups}, but the input has {first - 1 + len(sizes)}; {_WAY_OUT}"
        uneven = np.flatnonzero(np.ptp(sizes.reshape(-1, self.scales), axis=1))
        if len(uneven):
            start = first + uneven[0] * self.scales
            span = f"records {start} to {start + self.levels}"
            return f"{groups}, but {span} differ in their number of traces; {_WAY_OUT}"
        return None

    def _former_grid(self, outline: Outline) -> Grid | None:
        """Find the grid that the traces had before swt1d, if that is where they come from."""
        scales = Shape.per_record(records=self.scales, traces="same")
        if isinstance(outline, ShapedOutline) and outline.shape == scales:
            return outline.before.grid()
        return None

    def _apply(self, traces: Traces, log: Log) -> Traces:
        first = int(traces.record_numbers[0])
        if mismatch := self._mismatch(np.bincount(traces.record_numbers - first), first):
            raise RunError(mismatch)
        number, count = (first - 1) // self.scales + 1, len(traces) // self.scales
        scales = finite_or_zero(traces.samples).reshape(self.scales, count, -1)
        auxiliary = traces.headers.auxiliary[-count:]
        if traces.trace_numbers[0] == 1:  # once for each record, however it is cut
            self._warn_of_misfit(scales, auxiliary, number, log)
        thresholds = self._thresholds(traces, count).reshape(self.scales, count, 1)
        log.extent("threshold", thresholds[:-1].min(), thresholds[:-1].max())
        kept = shrink(scales, thresholds, self.rule)
        log.count("detail coefficients", kept[:-1].size)
        log.count("detail coefficients kept", int(np.count_nonzero(kept[:-1] != 0)))
        headers = _with_former_record(traces.headers.take(slice(count)), number)
        samples = reconstruct(kept, self.wavelet)
        samples[auxiliary] = traces.samples[-count:][auxiliary]
        return Traces(samples, headers, np.full(count, number), np.arange(1, count + 1))

    def _warn_of_misfit(
        self, scales: Samples, auxiliary: NDArray[np.bool_], number: int, log: Log
    ) -> None:
        loudest = np.where(auxiliary, -1, np.abs(scales[-2]).max(axis=1)).argmax()
        if not auxiliary.all() and misfit(scales[:, [loudest]], self.wavelet) > _LARGEST_MISFIT:
            log.warn(
                f"the input is not a transform by {self.wavelet} with {self.levels} levels; unless "
                "a step changed the scales on purpose, give wfilter swt1d's wavelet and levels",
                number,
            )

    def _thresholds(self, traces: Traces, count: int) -> Samples:
        thresholds = np.where(traces.live, traces.headers[self.word], 0)
        thresholds[-count:] = 0
        junk = ~((thresholds >= 0) & (thresholds <= LARGEST_FLOAT))
        if junk.any():
            row = int(junk.argmax())
            raise RunError(
                f"{traces.describe(row)}: {self.word} holds {thresholds[row]:g}, which cannot be a "
                "threshold; run hthresh first, and give both steps the same word"
            )
        return thresholds.astype(np.float32)


def shrink(coefficients: Samples, thresholds: Samples, rule: Rule) -> Samples:
    """Threshold c at t. Hard: c where |c| > t, otherwise 0. Soft: sign(c) max(|c| − t, 0).

    >>> shrink(np.float32([-3, 1, 2, 5]), np.float32(2), "soft").tolist()
    [-1.0, 0.0, 0.0, 3.0]
    """
    if rule == "hard":
        return coefficients * (np.abs(coefficients) > thresholds)
    return coefficients - np.clip(coefficients, -thresholds, thresholds)


def _with_former_record(headers: Headers, number: int) -> Headers:
    implied = dict(headers.implied)
    former = implied.pop(FORMER_RECORD, number)
    headers = replace(headers.without_word("RecNum"), implied=implied)
    return headers if np.all(headers["RecNum"] == former) else headers.with_word("RecNum", former)
