"""Warnings for traces that are stacked together and seem not to belong together."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jobrunner.log import Log
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.headers import Column
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream
from jobrunner.traces.words import usual_name

SORT_FIRST = (
    "put sort: [cdp, offset] before it, or read sorted traces with key: cdp (--read.key=cdp)"
)
_UNSORTED = f"the input looks unsorted, since a record's traces share no CDP; {SORT_FIRST}"

_ACROSS_CDPS = ("PrRcNm", "ep", "DstSgn")
_OTHER_LINE_WORD = {"LinInd": "xline", "xline": "LinInd"}
_SENSOR_IDS = range(11, 18)
"""The values of trid for a hydrophone and for each component of a geophone."""
_BEYOND_CHANCE = 3
"""In standard deviations of a count of coin tosses."""


def lack_of_sort(stream: Stream) -> str | None:
    """Give a warning if it is plain before the run that the records are still shots."""
    is_regrouped = stream.regrouping and (stream.key or stream.regrouping.stacked)
    if is_regrouped or stream.key not in ("PrRcNm", "RecNum", None):
        return None
    if stream.sets("cdp"):
        return f"the input looks unsorted, since no sort follows the setting of cdp; {SORT_FIRST}"
    if stream.key is None or (headers := stream.sample_headers) is None:
        return None
    records, places = (headers[word][headers.live] for word in (stream.key, "cdp"))
    return _UNSORTED if _mixed_records(records, places, or_unplaced=True) else None


def warn_of_mixed_places(stream: Stream, traces: Traces, log: Log) -> None:
    """Warn of records whose live traces lie at several CDPs or, if unsorted, at none."""
    key, live = stream.key, traces.live
    is_sorted = stream.regrouping is not None and key is not None
    if key in ("cdp", "DphInd"):
        return
    if not is_sorted:
        word, text = "cdp", _UNSORTED
    elif key in _OTHER_LINE_WORD:
        word = _OTHER_LINE_WORD[key]
        text = (
            f"each record is a whole line, and becomes one trace; give by: {usual_name(word)}, or "
            "compute a cdp for each bin and sort by that"
        )
    elif key in _ACROSS_CDPS:
        word = "cdp"
        text = (
            f"the traces are sorted by {usual_name(key)}, so each stack mixes CDPs; for a section, "
            "sort by [cdp, offset]"
        )
    else:
        return
    records, places = traces.record_numbers[live], traces.headers[word][live]
    for record in _mixed_records(records, places, or_unplaced=not is_sorted):
        log.warn(text, record)


def _mixed_records(records: Column, places: Column, *, or_unplaced: bool) -> list[int]:
    differ = (places[1:] != places[:-1]) | ((places[1:] == 0) & or_unplaced)
    return list(dict.fromkeys(records[1:][differ & (records[1:] == records[:-1])].tolist()))


def warn_of_components(codes: Column, firsts: Numbers, live: NDArray[np.bool_], log: Log) -> None:
    """Warn if a live trace is from another kind of sensor than the first of its stack."""
    is_stated = np.isin(codes, _SENSOR_IDS)
    if np.any(live & is_stated & is_stated[firsts] & (codes != codes[firsts])):
        log.warn(
            "traces of different components (trid 11 to 17) are stacked together; keep one with "
            "window, as in when: trid == 12"
        )


class _Repeats(NamedTuple):
    """Counts pairs of traces in one stack that share channel and offset, by how they correlate."""

    agreeing: int
    opposed: int


def count_opposed_repeats(traces: Traces, groups: Numbers, log: Log) -> None:
    """Compare each live trace with its repeat in the same stack, if it has one."""
    keys = np.array([traces.headers["PrTrNm"], traces.headers["DstSgn"], groups])[:, traces.live]
    order = np.lexsort(keys)
    if not (repeats := ~np.diff(keys[:, order]).any(axis=0)).any():
        return
    rows = np.flatnonzero(traces.live)[order]
    early = traces.samples[:, : traces.samples.shape[1] // 3]  # later, AGC leaves mostly noise
    with np.errstate(all="ignore"):
        products = np.vecdot(early[rows[:-1][repeats]], early[rows[1:][repeats]])
    agreeing, opposed = np.count_nonzero(products > 0), np.count_nonzero(products < 0)
    log.keep(_Repeats(int(agreeing), int(opposed)))


def warn_of_opposed_repeats(log: Log) -> None:
    """Warn if more repeats were opposed than chance allows."""
    counts = [each for each in log.kept if isinstance(each, _Repeats)]
    agreeing, opposed = sum(each.agreeing for each in counts), sum(each.opposed for each in counts)
    if opposed - agreeing > _BEYOND_CHANCE * math.sqrt(opposed + agreeing):
        log.warn(
            "repeated shots seem to have opposite polarity, and cancel each other; turn one of "
            'each pair over first, as with gain: {factor: "1 if fldr % 2 else -1"}'
        )
