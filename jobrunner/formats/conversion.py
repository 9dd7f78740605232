"""The header words that pass between USP on one side and SEG-Y or SU on the other."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from jobrunner.formats.fields import fields, is_scalar, scaled
from jobrunner.log import Log
from jobrunner.traces.headers import Column, Headers
from jobrunner.traces.layout import Layout
from jobrunner.traces.record import Traces
from jobrunner.traces.words import (
    DEAD_TRACE_ID,
    LARGEST_SHORT,
    LIVE_TRACE_ID,
    TIME_WORDS,
    USP_SLOTS,
)

_SCALED_BY = {
    "scalco": ("SrPtXC", "SrPtYC", "RcPtXC", "RcPtYC", "CDPBCX", "CDPBCY"),
    "scalel": ("GrpElv", "SrPtEl", "ShtDep", "RfSrEl"),
}
_DATE_WORDS = ("year", "day", "hour", "minute", "sec")
_SECONDS = (86400, 3600, 60, 1)

ABSORBED_BY_USP = frozenset({*_SCALED_BY, *_DATE_WORDS, "trid", "cdp", "xline"})
"""SEG-Y words that USP has no place for, but whose meaning other words carry."""


@dataclass
class Converted:
    words: dict[str, Column] = field(default_factory=dict)
    lost: set[str] = field(default_factory=set)
    """Words that were in use and have no place in the other format."""


def to_usp(traces: Traces, log: Log) -> Converted:
    headers = traces.headers
    held = [word for word in headers.layout.slots if word not in headers.layout.private]
    words = {word: headers[word] for word in (*held, *headers.changed) if word in USP_SLOTS}
    if "xline" in headers.changed and "DphInd" not in headers.changed:
        words["DphInd"] = headers["xline"]
    _apply_scalars(headers, words, log)
    distance = abs(headers["DstSgn"])
    if "DstUsg" not in words:
        words["DstUsg"] = np.where(distance > LARGEST_SHORT, 0, distance)
        if distance.max() > LARGEST_SHORT:
            log.warn(f"the unsigned offset DstUsg is left 0 where it is over {LARGEST_SHORT}")
    for word, count in (("RecNum", traces.record_numbers), ("TrcNum", traces.trace_numbers)):
        if word not in headers.changed:
            words[word] = _short_count(word, headers[word], count, log)
    date, dated = _unix_seconds(headers)
    words.setdefault("SGRDat", date)

    # Words that say no more than others which USP does hold.
    echoes = {"cdp": words.get("DphInd", 0), "xline": words.get("DphInd", 0)}
    echoes |= {
        "cdpt": words["TrcNum"],
        "trid": np.where(headers.dead, DEAD_TRACE_ID, LIVE_TRACE_ID),
    }
    kept = {*words, *TIME_WORDS, *_SCALED_BY, *(_DATE_WORDS if dated else ())}
    kept |= {w for w, echo in echoes.items() if np.all((headers[w] == 0) | (headers[w] == echo))}
    return Converted(words, words_in_use(headers, apart_from=kept))


def from_usp(traces: Traces, target: Layout) -> Converted:
    headers = traces.headers
    displaced = target.private | {"RecNum"}
    carried = [w for w in USP_SLOTS if w in target.slots and w not in displaced]
    words = {word: headers[word] for word in sorted(carried, key=lambda w: w in target.mapped)}
    words |= {scalar: np.ones(len(headers)) for scalar in _SCALED_BY if scalar not in displaced}
    kept = {*words, "RecNum", *headers.changed}
    if "SGRDat" not in words and not displaced & set(_DATE_WORDS):
        words |= _date_words(headers["SGRDat"])
        kept.add("SGRDat")
    unsigned = headers["DstUsg"]
    if np.all((unsigned == 0) | (unsigned == abs(headers["DstSgn"]))):
        kept.add("DstUsg")
    return Converted(words, words_in_use(headers, apart_from=kept))


def words_in_use(headers: Headers, apart_from: set[str]) -> set[str]:
    """The words that are not zero throughout."""
    used = np.bitwise_or.reduce(headers.raw, axis=0)
    for word in apart_from - headers.layout.private:
        if slot := headers.layout.slot(word):
            used[slot.span] = 0
    in_bytes = used.tobytes()
    stored = {word for word, slot in fields(headers.layout.format) if any(in_bytes[slot.span])}
    set_by_steps = {word for word, values in headers.changed.items() if values.any()}
    return stored | (set_by_steps - apart_from)


def _apply_scalars(headers: Headers, words: dict[str, Column], log: Log) -> None:
    for scalar, names in _SCALED_BY.items():
        scalars = headers[scalar]
        in_use = [word for word in names if word in words and words[word].any()]
        for word in in_use:
            exact = scaled(words[word], scalars)
            if not is_scalar(scalars[words[word] != 0]).all():
                log.warn(f"the scalar {scalar} is not a power of ten, so it was not applied")
            words[word] = np.rint(exact)
            if np.any(exact != words[word]):
                log.warn(f"USP has no scalar {scalar}, so the words it scales lose their fractions")


def _short_count(word: str, values: Column, count: Column, log: Log) -> Column:
    """The word's own value or else its position: whichever is first to fit 16 bits."""
    numbers = np.where((values != 0) & (abs(values) <= LARGEST_SHORT), values, count)
    if numbers.max() > LARGEST_SHORT:
        log.warn(f"{word} is left 0 past {LARGEST_SHORT}, the most that USP can count")
    return np.where(numbers > LARGEST_SHORT, 0, numbers)


def _unix_seconds(headers: Headers) -> tuple[Column, bool]:
    """The recording time, taken as UTC, and whether every trace that has one could keep it."""
    year, day, hour, minute, second = parts = [headers[word] for word in _DATE_WORDS]
    valid = (year > 1901) & (year < 2038) & (day >= 1) & (day <= 366)
    for value, limit in ((hour, 24), (minute, 60), (second, 60)):
        valid &= (value >= 0) & (value < limit)
    new_year = np.where(valid, year - 1970, 0).astype("datetime64[Y]").astype("datetime64[s]")
    within = np.dot(_SECONDS, [day - 1, hour, minute, second])
    seconds = np.where(valid, new_year.astype(np.int64) + within, 0)
    return seconds, not np.any(np.any(parts, axis=0) & ~valid)


def _date_words(seconds: Column) -> dict[str, Column]:
    years = seconds.astype("datetime64[s]").astype("datetime64[Y]")
    rest = seconds - years.astype("datetime64[s]").astype(np.int64)
    parts = [years.astype(np.int64) + 1970]
    for unit in _SECONDS:
        part, rest = np.divmod(rest, unit)
        parts.append(part)
    parts[1] += 1
    return {word: part * (seconds != 0) for word, part in zip(_DATE_WORDS, parts, strict=True)}
