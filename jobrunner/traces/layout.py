"""How one file lays out its trace headers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Layout:
    """The slots of a format, with the choices made for one file: its key and its mapped words."""

    format: Format
    byte_order: ByteOrder
    size: int
    slots: Mapping[str, Slot]
    """By canonical word. Words may share a slot, as RecNum does with the key."""

    @classmethod
    def standard(cls, format: Format = "segy", byte_order: ByteOrder = "big") -> Layout:
        if format == "usp":
            aliases = {"cdp": USP_SLOTS["DphInd"], "xline": USP_SLOTS["DphInd"]}
            return cls(format, byte_order, USP_HEADER_BYTES, USP_SLOTS | aliases)
        aliases = {"RecNum": SEGY_SLOTS["PrRcNm"], "DphInd": SEGY_SLOTS["cdp"]}
        return cls(format, byte_order, SEGY_HEADER_BYTES, SEGY_SLOTS | aliases)

    def slot(self, word: str) -> Slot | None:
        return self.slots.get(word) or (None if self.format == "usp" else byte_slot(word))

    def type_code(self, slot: Slot) -> str:
        return (">" if self.byte_order == "big" else "<") + slot.type
