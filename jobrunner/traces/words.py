"""The names of trace header words.

A stored word has one canonical name: its mnemonic if it has one, and otherwise its SU name.
Quantities stand beside the stored words, and a job may add words of its own.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

from jobrunner.errors import ParameterError, suggestion
from jobrunner.traces.mnemonic_words import MNEMONIC_WORDS, PICK_WORDS
from jobrunner.traces.slot import Slot
from jobrunner.traces.standard_words import STANDARD_WORDS

DEAD = 30000
"""The value of StaCor that marks a dead trace."""
LIVE_TRACE_ID, DEAD_TRACE_ID, DUMMY_TRACE_ID = 1, 2, 3
"""Values of trid. A dummy trace is treated as a dead one."""
AUXILIARY_TRACE_IDS = frozenset({-1, *range(4, 11), *range(18, 25)})
"""Time breaks, uphole traces, sweeps, gun signatures, vibrator signals and tables of picks."""
LARGEST_SHORT = 2**15 - 1

SEGY_HEADER_BYTES = 240
USP_HEADER_BYTES = 256

QUANTITIES = {
    "source_x": "SrPtXC",
    "source_y": "SrPtYC",
    "receiver_x": "RcPtXC",
    "receiver_y": "RcPtYC",
    "midpoint_x": "CDPBCX",
    "midpoint_y": "CDPBCY",
    "source_elevation": "SrPtEl",
    "receiver_elevation": "GrpElv",
    "source_depth": "ShtDep",
    "uphole_ms": "UphlTm",
    "source_static_ms": "InStAp",
    "receiver_static_ms": "RcStAp",
    "applied_static_ms": "StaCor",
}
"""Floats in real units, each with the word that stores it."""
QUANTITY_OF = {word: quantity for quantity, word in QUANTITIES.items()}

AXIS_WORDS = ("delrt", "ns", "dt")
"""The words that describe the time axis."""
TIME_WORDS = (*AXIS_WORDS, "sctrh")
"""Those words, and their scalar."""

_MNEMONICS = {
    "fldr": "PrRcNm", "tracf": "PrTrNm", "nhs": "FoldNm", "offset": "DstSgn",
    "gelev": "GrpElv", "selev": "SrPtEl", "sdepth": "ShtDep", "gdel": "RfSrEl",
    "sx": "SrPtXC", "sy": "SrPtYC", "gx": "RcPtXC", "gy": "RcPtYC",
    "sut": "UphlTm", "sstat": "InStAp", "gstat": "RcStAp", "tstat": "StaCor",
    "mute": "VPick1", "timbas": "SGRAmp", "cdpx": "CDPBCX", "cdpy": "CDPBCY",
    "iline": "LinInd", "sp": "SrcLoc",
}  # fmt: skip
_SU_NAMES = {mnemonic: name for name, mnemonic in _MNEMONICS.items()}
_EVERYDAY_NAMES = {
    "channel": "tracf", "chan": "tracf", "shot": "fldr", "ffid": "fldr", "cmp": "cdp",
    "fold": "nhs", "inline": "iline", "crossline": "xline",
}  # fmt: skip

USP_SLOTS = MNEMONIC_WORDS | PICK_WORDS
SEGY_SLOTS = {_MNEMONICS.get(name, name): slot for name, slot in STANDARD_WORDS.items()} | {
    "Horz05": Slot.at_byte(233, "f4"),
    "VPick2": Slot.at_byte(237, "i2"),
}

_CANONICAL = (
    {name.lower(): name for name in (*USP_SLOTS, *SEGY_SLOTS, *QUANTITIES)}
    | _MNEMONICS
    | {str(slot.offset + 1): _MNEMONICS.get(name, name) for name, slot in STANDARD_WORDS.items()}
)
_BYTE_POSITION = re.compile(r"([0-9]{1,3})(?::(i2|u2|i4|f4|ibm))?")
_OWN_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,63}")


def canonical(word: str | int) -> str:
    """Return the one name of a stored word or quantity, and refuse any other name.

    >>> canonical("OFFSET"), canonical(37), canonical(221), canonical("225:f4")
    ('DstSgn', 'DstSgn', '221:i4', '225:f4')
    """
    name = word_name(word)
    if is_own(name):
        raise ParameterError((), unknown_word_message(str(word).strip()))
    return name


def word_name(word: str | int) -> str:
    """Return the one name of any word. A name that is not known is a job's own, in lower case.

    >>> word_name("Source_X"), word_name("sx"), word_name("Azimuth")
    ('source_x', 'SrPtXC', 'azimuth')
    """
    given = str(word).strip()
    if name := _CANONICAL.get(given.lower()):
        return name
    if slot := byte_slot(given.lower()):
        return f"{slot.offset + 1}:{slot.type}"
    if _OWN_NAME.fullmatch(given):
        return given.lower()
    raise ParameterError((), unknown_word_message(given))


def is_own(name: str) -> bool:
    """Tell whether a name from `word_name` is a job's own word."""
    return name.lower() not in _CANONICAL and byte_slot(name) is None


def known_names() -> list[str]:
    """List every name of a stored word or a quantity."""
    return [*USP_SLOTS, *STANDARD_WORDS, *QUANTITIES]


def word_suggestion(given: str, own_words: Iterable[str] = ()) -> str:
    """Suggest the word that an unknown name may mean, as `suggestion` does.

    >>> word_suggestion("channel")
    '; did you mean "tracf"?'
    """
    return suggestion(_EVERYDAY_NAMES.get(given.lower(), given), [*known_names(), *own_words])


def unknown_word_message(given: str, own_words: Iterable[str] = ()) -> str:
    """Say that a name is no header word, and suggest the nearest one."""
    hint = "; give a USP mnemonic (DstSgn), an SU name (offset) or a SEG-Y byte (37)"
    return f'"{given}" is not a header word{word_suggestion(given, own_words) or hint}'


def describe(word: str) -> str:
    """Spell a canonical word with its other name, if it has one.

    >>> describe("DstSgn"), describe("cdp")
    ('DstSgn (offset)', 'cdp')
    """
    return f"{word} ({_SU_NAMES[word]})" if word in _SU_NAMES else word


def usual_name(word: str) -> str:
    """Spell a canonical word by its Seismic Unix name, if it has one.

    >>> usual_name("DstSgn"), usual_name("RecNum")
    ('offset', 'RecNum')
    """
    return _SU_NAMES.get(word, word)


def byte_slot(position: str) -> Slot | None:
    """Return the bytes that ``221`` or ``221:i2`` stands for, if it is such a position."""
    match = _BYTE_POSITION.fullmatch(position)
    if match is None:
        return None
    slot = Slot.at_byte(int(match[1]), match[2] or "i4")
    return slot if 0 <= slot.offset <= SEGY_HEADER_BYTES - slot.size else None


def word_type(word: str) -> str:
    """Return a word's type code, the wider where files differ. Quantities and own words are f4."""
    slot = SEGY_SLOTS.get(word) or USP_SLOTS.get(word) or byte_slot(word)
    return slot.type if slot and not slot.is_float else "f4"
