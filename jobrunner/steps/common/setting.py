"""Setting header words, and keeping the description of the stream true."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.traces.arrays import LARGEST_FLOAT
from jobrunner.traces.record import Traces
from jobrunner.traces.scalars import nearest_whole
from jobrunner.traces.stream import DerivedOutline, Grid, Stream
from jobrunner.traces.words import (
    AXIS_WORDS,
    QUANTITIES,
    QUANTITY_OF,
    usual_name,
    word_type,
)

_COORDINATE_WORDS = ("CDPBCX", "CDPBCY", "scalco")
_LARGEST_INTEGER = 2**32
_FLOAT_NOISE = 1e-6


def why_not_settable(word: str) -> str | None:
    """Say why no step may set this word, if none may."""
    if word not in AXIS_WORDS:
        return None
    return (
        f"{word} describes the time axis, and is written to match the samples; change the axis "
        "with window or resample, or with read's interval_ms or delay_ms"
    )


def stream_with_words(stream: Stream, words: Collection[str], log: Log) -> Stream:
    """Return the stream after a step that sets these words, less what they may make untrue."""

    def changes(word: str) -> bool:
        return any(same_bytes(stream, each, word) for each in words)

    def grid() -> Grid | None:
        found = stream.outline.grid()
        if found is None or changes(found.record_word) or changes(found.trace_word):
            return None
        if any(map(changes, _COORDINATE_WORDS)):
            return replace(found, record_spacing=None, trace_spacing=None, coordinates=None)
        return found

    if stream.key and changes(stream.key):
        log.note(
            f"the records are keyed on {usual_name(stream.key)}, which this sets; they keep their "
            "traces until a sort, or until the output is read again"
        )
    regrouping = stream.regrouping
    if regrouping:
        order = takewhile(lambda word: not changes(word.lstrip("-")), regrouping.order)
        regrouping = replace(regrouping, order=tuple(order))
    outline = DerivedOutline(stream.outline.sizes, grid)
    return replace(stream.setting(*words), outline=outline, regrouping=regrouping)


def same_bytes(stream: Stream, word: str, other: str) -> bool:
    """Tell whether setting one word changes the other. Renumbering the records changes no other."""
    word, other = QUANTITIES.get(word, word), QUANTITIES.get(other, other)
    slot = None if word == "RecNum" else stream.layout.slot(word)
    return word == other or (slot is not None and slot == stream.layout.slot(other))


def set_word(
    traces: Traces,
    word: str,
    values: NDArray[np.float64],
    log: Log,
    *,
    whole_offsets: bool = False,
) -> Traces:
    """Return the traces with a word set, but where its value is NaN.

    An integer word is rounded, halves upwards, with a warning. No dead trace is revived.
    """
    headers, rows = traces.headers, ~np.isnan(values)
    if word == "StaCor":
        rows &= ~headers.dead
    is_float = word_type(word) == "f4"
    if (unfit := rows & (np.abs(values) > (LARGEST_FLOAT if is_float else _LARGEST_INTEGER))).any():
        row = int(unfit.argmax())
        message = f"{usual_name(word)} cannot hold {values[row]:g}, its value for"
        raise ParameterError((), f"{message} {traces.describe(row)}")
    keeps_fraction = word == "DstSgn" and not whole_offsets
    if not is_float and not keeps_fraction:
        values = _rounded(word, values, rows, log)
    if rows.any():
        log.extent(f"{usual_name(word)} as set", values[rows].min(), values[rows].max())
    before = headers[word] if word in headers or not is_float else np.zeros(len(traces))
    column = np.where(rows, values, before)
    if keeps_fraction or (word == "DstSgn" and before.dtype.kind == "f"):
        return traces.with_headers(headers.with_offsets(column))
    return traces.with_headers(headers.with_word(word, column))


def _rounded(
    word: str, values: NDArray[np.float64], rows: NDArray[np.bool_], log: Log
) -> NDArray[np.float64]:
    whole = nearest_whole(np.where(rows, values, 0))
    if (np.abs(whole - values)[rows] > _FLOAT_NOISE).any():
        way_out = "to mean that, write round(...) in a compute step"
        if word in QUANTITY_OF:
            way_out = f"{QUANTITY_OF[word]} keeps them"
        elif word == "DstSgn":
            way_out = "a compute step keeps an offset's fraction"
        cause = f"{usual_name(word)} holds whole numbers, so fractions were rounded, halves upwards"
        log.warn(f"{cause}; {way_out}")
    return whole
