"""Static shifts."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from jobrunner.dsp.interpolation import shifted
from jobrunner.log import Log
from jobrunner.steps.base import (
    Chart,
    Context,
    HeaderWord,
    Line,
    Purpose,
    Step,
    Transform,
    View,
    param,
)
from jobrunner.steps.common.formulas import NumberOrFormula, require_words, values_of
from jobrunner.steps.common.live import change_live
from jobrunner.steps.common.setting import set_word
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.headers import Headers
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.scalars import nearest_whole, unscaled
from jobrunner.traces.stream import Stream
from jobrunner.traces.words import LARGEST_SHORT, SEGY_SLOTS, usual_name, word_name, word_type

_APPLIED = "applied_static_ms"
_SHIFTS = "shift in ms"
_LOST = "traces shifted out of their time range"
_LIKE_SECONDS = 0.1
"""Shifts that are all below this share of a sample were probably meant as seconds."""
_AFTER_OFF_WORD = "239:i2"


class Static(Step):
    """Shift each trace in time by a number or a formula, in ms.

    A positive shift makes events later. Fractions of a sample are interpolated, to within 1% up to
    60% of the Nyquist frequency, and whole samples change no value. The shift is added to
    `applied_static_ms`. After `geometry`, the field statics are the example's formula.

    - The trace keeps its time axis: what moves past one end is lost, and zeros come in.
    - Mutes stay exactly zero, and stored mute times move too, so that `mute -R` still fits.
    - NaN and infinity move to the nearest sample, and do not spread.
    - Dead and auxiliary traces pass unchanged.
    """

    name = "static"
    listed_under = Purpose.SIGNAL
    example = "static: source_static_ms + receiver_static_ms"
    shorthand = "shift_ms"
    domains = ("time",)

    shift_ms: NumberOrFormula = param("The shift, as a number or a formula", unit="ms")
    on_words: tuple[HeaderWord, ...] = param("Words that hold ON mute times", ("muts", "VPick1"))
    off_words: tuple[HeaderWord, ...] = param("Words that hold OFF mute times", ("VPick2",))

    def plan(self, context: Context, *inputs: Stream) -> Transform:
        (stream,) = inputs
        require_words(stream, "shift_ms", self.shift_ms, context.log)
        # A stored 0 means no mute, which an ON mute may become and an OFF mute may not.
        least_times = dict.fromkeys(self.on_words, 0) | dict.fromkeys(self.off_words, 1)
        mutes = {
            word_name(word): least
            for word, least in least_times.items()
            if stream.sets(word) or (stream.holds(word) and word not in stream.layout.private)
        }
        return Transform(
            output=stream.setting(_APPLIED),
            apply=partial(self._apply, stream.axis, mutes),
            views=self._views,
            conclude=partial(_warn_of_odd_shifts, stream.axis),
        )

    def _apply(self, axis: TimeAxis, mutes: dict[str, int], traces: Traces, log: Log) -> Traces:
        live = traces.live
        shifts_ms = np.where(live, values_of(self.shift_ms, traces, "shift_ms", live), 0)
        traces = set_word(traces, _APPLIED, traces.headers[_APPLIED] + shifts_ms, Log())
        if live.any():
            log.extent(_SHIFTS, shifts_ms[live].min(), shifts_ms[live].max())
        if lost := (np.abs(shifts_ms) >= axis.samples * axis.interval_ms).sum():
            log.count(_LOST, lost)
        for word, least in mutes.items():
            traces = traces.with_headers(_move_times(traces.headers, word, least, shifts_ms, log))
        shifts = shifts_ms[live] / axis.interval_ms
        return change_live(traces, lambda chosen: shifted(chosen.samples, shifts))

    def _views(self, record: Record) -> Sequence[View]:
        live = record.take(record.live)
        line = Line("shift", live.trace_numbers, values_of(self.shift_ms, live, "shift_ms"))
        return [Chart("Static shifts", "trace", "ms, later if positive", [line])] * bool(len(live))


def _move_times(
    headers: Headers, word: str, least: int, shifts_ms: NDArray[np.float64], log: Log
) -> Headers:
    """Return the headers with the mute times in one word shifted."""
    times = headers[word]
    moves = (times > 0) & np.isfinite(times) & (shifts_ms != 0)
    if word not in headers.changed and headers.layout.slot(word) == SEGY_SLOTS["VPick2"]:
        # These bytes are free for any use. Beside others that are not 0 they are half of a number.
        moves &= headers[_AFTER_OFF_WORD] == 0
    if not moves.any():
        return headers
    log.count(f"mute times moved in {usual_name(word)}", moves.sum())
    moved = np.maximum(times + unscaled(shifts_ms, headers.scalars(word)), least)
    if word_type(word) != "f4":
        moved = np.minimum(nearest_whole(moved), np.maximum(times, LARGEST_SHORT))
    store = headers.with_word if word in headers.changed else headers.with_stored
    return store(word, np.where(moves, moved, times))


def _warn_of_odd_shifts(axis: TimeAxis, log: Log) -> None:
    if _SHIFTS not in log.extents:
        return
    largest_ms = max(map(abs, log.extents[_SHIFTS]))
    if not largest_ms:
        log.warn("every shift is 0; set the statics first, with geometry, lookup or compute")
    elif largest_ms < _LIKE_SECONDS * axis.interval_ms:
        log.warn(f"the largest shift is {largest_ms:.3g} ms; shifts are in ms, not in seconds")
    if lost := log.counts.get(_LOST):
        log.warn(f"{lost:,} of the traces moved by more than their length, and are now all zero")
