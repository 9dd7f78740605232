"""SEG-Y's text and binary file headers."""

from __future__ import annotations

from collections.abc import Sequence

from jobrunner.errors import printable
from jobrunner.formats.framing import Framing
from jobrunner.formats.table import FileHeader, word_table
from jobrunner.traces.layout import ByteOrder
from jobrunner.traces.stream import TimeAxis

TEXT_BYTES = 3200
HEADER_BYTES = 3600
MAX_SHORT = 0xFFFF

_CARDS, _COLUMNS = 40, 80
_EBCDIC = "cp037"
_LEGIBLE = bytes(range(32, 127)) + b"\t\n\r"
_LEGIBLE_EBCDIC = _LEGIBLE.decode().encode(_EBCDIC) + b"\x15"
_ORDER_CONSTANT = 0x01020304
_MOSTLY = 0.95


class SegyHeader(FileHeader):
    """The text header, the binary header and any extended text headers."""

    words = word_table(
        """
        interval=3217:H samples=3221:H format=3225:H length_unit=3255:h long_samples=3269:i
        fine_interval=3273:d order_constant=3297:I major=3501:B minor=3502:B fixed_length=3503:h
        text_headers=3505:h extensions=3507:H traces=3513:Q start=3521:Q trailers=3529:i
        """,
        first_byte=1,
    )

    @property
    def revision(self) -> int:
        """0, 1 or 2. Some writers take the two bytes for one number, in either order."""
        major = self["major"] or self["minor"]
        return int(major) if major in (1, 2) else 0

    def lines(self) -> list[str]:
        """The text headers, card by card."""
        texts = self.data[:TEXT_BYTES] + self.data[HEADER_BYTES:]
        blocks = (texts[at : at + TEXT_BYTES] for at in range(0, len(texts), TEXT_BYTES))
        return [line for block in blocks for line in _cards(bytes(block))]

    def reorder(self, order: ByteOrder) -> None:
        if order != self.order:
            self.swap(3200, 3212, 4)
            self.swap(3212, 3260, 2)
            self.order = order

    def describe(self, framing: Framing, axis: TimeAxis, revision: int, *, afresh: bool) -> None:
        """State the traces that will follow, clearing what could mislead a reader about them."""
        if afresh or revision == 2:
            self.data[3260:3300] = bytes(40)
            self.data[3500:3532] = bytes(32)
            self.update(major=revision, fixed_length=1)
        interval_us = axis.interval_ms * 1000
        self.update(
            interval=short_or_zero(interval_us),
            samples=short_or_zero(axis.samples),
            format=framing.sample_format.code,
            text_headers=(len(self.data) - HEADER_BYTES) // TEXT_BYTES,
        )
        if revision == 2:
            self.update(
                long_samples=axis.samples, fine_interval=interval_us, order_constant=_ORDER_CONSTANT
            )


def new_header(lines: Sequence[str], order: ByteOrder) -> SegyHeader:
    """A file header whose text is these lines, or the first and as many of the last as fit."""
    room = _CARDS - 2
    kept = list(lines) if len(lines) <= room else [lines[0], "...", *lines[2 - room :]]
    kept += [""] * (room - len(kept)) + ["", "END TEXTUAL HEADER"]
    cards = (f"C{number:2} {printable(line)}" for number, line in enumerate(kept, 1))
    text = "".join(card[:_COLUMNS].ljust(_COLUMNS) for card in cards)
    return SegyHeader(text.encode(_EBCDIC, "replace").ljust(HEADER_BYTES, b"\0"), order)


def short_or_zero(value: float) -> int:
    """For a 16-bit count that revision 2 may have to state in full elsewhere."""
    return round(value) if round(value) <= MAX_SHORT else 0


def is_text(block: bytes) -> bool:
    """Whether these bytes, NULs aside, are ASCII or EBCDIC text."""
    filled = block.replace(b"\0", b"")
    stanza = filled[:2] in (b"((", "((".encode(_EBCDIC))
    return stanza or (len(filled) > 8 and max(_legible(filled)) >= _MOSTLY * len(filled))


def _legible(data: bytes) -> tuple[int, int]:
    """How many of the bytes are text in ASCII, and how many in EBCDIC."""
    as_ascii, as_ebcdic = (data.translate(None, text) for text in (_LEGIBLE, _LEGIBLE_EBCDIC))
    return len(data) - len(as_ascii), len(data) - len(as_ebcdic)


def _cards(block: bytes) -> list[str]:
    as_ascii, as_ebcdic = _legible(block)
    text = block.decode("latin-1" if as_ascii > as_ebcdic else _EBCDIC)
    cards = (text[at : at + _COLUMNS] for at in range(0, len(text), _COLUMNS))
    return ["".join(c if c.isprintable() else " " for c in card).rstrip() for card in cards]
