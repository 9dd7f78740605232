"""How one file lays out its trace headers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from jobrunner.traces.words import (
    SEGY_HEADER_BYTES,
    SEGY_SLOTS,
    USP_HEADER_BYTES,
    USP_SLOTS,
    Slot,
    byte_slot,
)

Format = Literal["segy", "su", "usp"]
ByteOrder = Literal["big", "little"]

FORMAT_NAMES: dict[Format, str] = {"segy": "SEG-Y", "su": "SU", "usp": "USP"}


def order_mark(order: ByteOrder) -> str:
    """How NumPy and `struct` spell a byte order."""
    return ">" if order == "big" else "<"


@dataclass(frozen=True)
class Layout:
    """The slots of a format, with the choices made for one file: its key and its mapped words."""

    format: Format
    byte_order: ByteOrder
    size: int
    slots: Mapping[str, Slot]
    """By canonical word. Words may share a slot, as RecNum does with the key."""
    mapped: Mapping[str, Slot] = field(default_factory=dict)
    """Those of the slots that the user placed."""
    private: frozenset[str] = frozenset()
    """Words whose bytes hold something else in this file, such as SU's own floats."""

    @classmethod
    def standard(cls, format: Format = "segy", byte_order: ByteOrder = "big") -> Layout:
        if format == "usp":
            aliases = {"cdp": USP_SLOTS["DphInd"], "xline": USP_SLOTS["DphInd"]}
            return cls(format, byte_order, USP_HEADER_BYTES, USP_SLOTS | aliases)
        aliases = {"RecNum": SEGY_SLOTS["PrRcNm"], "DphInd": SEGY_SLOTS["cdp"]}
        return cls(format, byte_order, SEGY_HEADER_BYTES, SEGY_SLOTS | aliases)

    def with_map(self, mapped: Mapping[str, Slot]) -> Layout:
        """This layout with words moved or added. USP has a place for each of its words already."""
        if self.format == "usp" or not mapped:
            return self
        covered = {
            word
            for word, slot in self.slots.items()
            if any(slot.overlaps(other) and slot != other for other in mapped.values())
        }
        return replace(
            self,
            slots={**self.slots, **mapped},
            mapped={**self.mapped, **mapped},
            private=(self.private | covered) - set(mapped),
        )

    def slot(self, word: str) -> Slot | None:
        return self.slots.get(word) or (None if self.format == "usp" else byte_slot(word))

    def type_code(self, slot: Slot) -> str:
        return order_mark(self.byte_order) + slot.type
