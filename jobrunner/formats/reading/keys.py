"""What the first traces of a file say about its header words, and which of them makes records."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jobrunner.errors import ParameterError
from jobrunner.formats.fields import field_view
from jobrunner.formats.framing import FileDescription
from jobrunner.formats.options import NONE
from jobrunner.formats.reading.grid import LARGEST_LINE_NUMBER, line_word
from jobrunner.log import Log
from jobrunner.traces.headers import Column, Headers
from jobrunner.traces.layout import FORMAT_NAMES, Layout
from jobrunner.traces.scalars import TIME_SCALAR
from jobrunner.traces.words import SEGY_SLOTS, Slot

_MEANINGS = {"LinInd": "inline", "DphInd": "crossline", "PrRcNm": "field record"}
# SU keeps a float of its own where SEG-Y revision 1 has each of the next six.
_LINE_WORDS = ("LinInd", "xline", "SrcLoc")
_OVER_SU_FLOATS = ("CDPBCX", "CDPBCY", "scalsp")
_SU_ONLY = range(204, 232)


@dataclass(frozen=True)
class Keying:
    """How traces group into records. With neither a word nor a count, the file is one record."""

    word: str | None = None
    traces_per_record: int | None = None
    line_word: str | None = None
    """Set if the first traces lie on a post-stack grid."""


def with_crosslines(layout: Layout) -> Layout:
    """The layout in which DphInd is the crossline number rather than the CDP."""
    if layout.format == "usp" or "DphInd" in layout.mapped:
        return layout
    return replace(layout, slots={**layout.slots, "DphInd": SEGY_SLOTS["xline"]})


def settle(
    first: Headers, facts: FileDescription, key: str | None, log: Log
) -> tuple[Layout, Keying]:
    """The layout and keying of a file that begins with these headers."""
    layout = first.layout
    lines = line_word(replace(first, layout=with_crosslines(layout)))
    if layout.format == "usp":
        return layout, replace(_usp_keying(first, facts, key, log), line_word=lines)

    layout = replace(layout, private=layout.private | _private_words(first, facts, bool(lines)))
    if facts.scales_times:
        layout = replace(layout, scalars=layout.scalars | {TIME_SCALAR})
    if lines or (first["xline"].any() and "xline" not in layout.private):
        layout = with_crosslines(layout)
    slots = {word: slot for word, slot in layout.slots.items() if word != "RecNum"}
    if key == NONE:
        log.note("the whole file is one record (key: none)")
        return replace(layout, slots=slots), Keying()

    chosen = key not in (None, "RecNum") or "RecNum" in layout.mapped
    word = (key or "RecNum") if chosen else lines or "PrRcNm"
    slot = _key_slot(layout, word)
    meaning = f"{_MEANINGS[word]} number, " if word in _MEANINGS and not chosen else ""
    reason = ", as the first traces lie on a post-stack grid" if lines and not chosen else ""
    log.note(f"a record is a run of one {meaning}{word} ({slot}){reason}")
    if not chosen and not lines and _is_2d_stack(first):
        log.note(
            "each trace has its own CDP and no offset, as in a stack, which key: none suits "
            "(--read.key=none)"
        )
    return replace(layout, slots={**slots, "RecNum": slot}), Keying(word, line_word=lines)


def _is_2d_stack(first: Headers) -> bool:
    """One that the field record number cuts into pieces, while the CDP runs on through them."""
    steps = np.diff(first["cdp"])
    runs_on = bool(np.all(steps > 0) or np.all(steps < 0))
    return runs_on and bool(np.diff(first["PrRcNm"]).any()) and not first["DstSgn"].any()


def _usp_keying(first: Headers, facts: FileDescription, key: str | None, log: Log) -> Keying:
    if key == NONE:
        log.note("the whole file is one record (key: none)")
        return Keying()
    if key == "RecNum" and not first["RecNum"].any():
        key = None
    if key is None and facts.traces_per_record:
        log.note(f"a record is {facts.traces_per_record} traces, as the line header says (NumTrc)")
        return Keying(traces_per_record=facts.traces_per_record)
    if key is None:
        log.warn("the line header gives no record size (NumTrc), so RecNum tells records apart")
    word = key or "RecNum"
    _key_slot(first.layout, word)
    log.note(f"a record is a run of one {word}")
    return Keying(word)


def _key_slot(layout: Layout, word: str) -> Slot:
    slot = layout.slot(word)
    if slot is None:
        hint = f"; say where it is, as in map: {{{word}: 225}} (--map {word}=225)"
        way_out = "" if layout.format == "usp" else hint
        name = FORMAT_NAMES[layout.format]
        raise ParameterError("key", f"{name} has no {word} to tell records apart{way_out}")
    return slot


def _private_words(first: Headers, facts: FileDescription, on_grid: bool) -> frozenset[str]:
    """Past byte 180 SU has words of its own, and revision 0 of SEG-Y leaves them to each vendor."""
    private: set[str] = set()
    if first.layout.format == "su":
        private = {word for word, slot in SEGY_SLOTS.items() if slot.offset in _SU_ONLY}
        strays = {word for word in _LINE_WORDS if np.any(abs(first[word]) >= LARGEST_LINE_NUMBER)}
        if strays or not (first["LinInd"].any() and first["xline"].any()):
            private |= strays | {word for word in _OVER_SU_FLOATS if _holds_floats(first, word)}
        if "scalsp" in private:
            private.add("trunit")
        if np.any(first["Horz05"][_exponents(first, "Horz05") == 0]):
            private.add("Horz05")  # as a float it is under 1e-38, so it is an integer
    elif not facts.scales_times and not on_grid:
        private = {word for word in _LINE_WORDS if np.any(abs(first[word]) >= 2**15)}
    return frozenset(private - set(first.layout.mapped))


def _holds_floats(first: Headers, word: str) -> bool:
    """Whether the word's bytes read as a float of an everyday size, about 1e-6 to 1e10."""
    exponents = _exponents(first, word)
    return bool(np.any((exponents >= 107) & (exponents <= 160)))


def _exponents(first: Headers, word: str) -> Column:
    """Of the four bytes from the word's start, taken as an IEEE float."""
    bits = field_view(first.raw, Slot(SEGY_SLOTS[word].offset, "i4"), first.layout.byte_order)
    return np.asarray(bits >> 23 & 0xFF)
