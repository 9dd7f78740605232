"""Moving headers from one layout to another, so that files of any kind can share a stream."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from jobrunner.traces.layout import Layout
from jobrunner.traces.scalars import GOVERNED_WORDS, nearest_whole
from jobrunner.traces.words import DEAD, DEAD_TRACE_ID, LIVE_TRACE_ID, QUANTITIES

if TYPE_CHECKING:
    from jobrunner.traces.headers import Column, Headers

_SECOND_NAMES = frozenset({"RecNum", "uint1", "uint2"})
_LAST_BYTES = "239:i2"


def moved_to(headers: Headers, target: Layout) -> Headers:
    """Return headers in the target layout that read as these do.

    A word that the target's bytes cannot hold is kept beside them, as if a step had set it.
    """
    source = headers.layout
    as_read = replace(headers, changed={}, implied={})
    raw, beside = np.zeros((len(headers), target.size), np.uint8), {}
    for word, values in _carried_words(as_read, target).items():
        slot = target.slot(word)
        if source.scalar_of(word) and not target.scalar_of(word):
            whole = nearest_whole(as_read.real(word)).astype(np.int64)
            values = np.where((word == "StaCor") & (values == DEAD), DEAD, whole)
        if slot and slot.fits(values).all():
            slot.write(raw, target.byte_order, values)
        elif values.any():
            beside[word] = values
    moved = replace(headers, layout=target, raw=raw, changed={**beside, **headers.changed})
    for quantity in QUANTITIES:
        if not np.array_equal(moved[quantity], headers[quantity]):
            moved = moved.with_word(quantity, headers[quantity])
    same_records = np.array_equal(moved["RecNum"], headers["RecNum"])
    return moved if same_records else moved.with_implied("RecNum", headers["RecNum"])


def _carried_words(headers: Headers, target: Layout) -> dict[str, Column]:
    source = headers.layout
    skipped = _SECOND_NAMES | (source.private - target.private)
    skipped |= {scalar for scalar in GOVERNED_WORDS if scalar in source.scalars ^ target.scalars}
    alike = source.numbered_bytes == target.numbered_bytes
    if alike and source.numbered_bytes and "DphInd" not in target.mapped:
        skipped |= {"DphInd"}  # the CDP or the crossline, which both have bytes of their own
    if not alike:
        skipped |= {"ns", "dt", "delrt", "TrcNum", "DstUsg"}
    if not target.numbered_bytes:
        skipped |= {"trid", "cdp", "xline"}
    names = [*source.slots, *[_LAST_BYTES] * (alike and source.numbered_bytes)]
    words = {
        word: headers.stored(word)
        for word in names
        if word not in skipped and not word.startswith("TVP")  # the halves of the Horz floats
    }
    if "trid" not in target.slots:
        words["StaCor"] = headers["StaCor"]
    elif "trid" not in source.slots:
        words["StaCor"] = np.where(headers.dead, 0, words["StaCor"])
        words["trid"] = np.where(headers.dead, DEAD_TRACE_ID, LIVE_TRACE_ID)
    return words
