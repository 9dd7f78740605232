"""How one file lays out its trace headers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from jobrunner.traces.scalars import COORDINATE_SCALAR, ELEVATION_SCALAR, SCALAR_OF
from jobrunner.traces.slot import ByteOrder, Slot
from jobrunner.traces.words import AUXILIARY_TRACE_IDS, SEGY_HEADER_BYTES, SEGY_SLOTS, byte_slot


@dataclass(frozen=True)
class Layout:
    """The slots of a format, with the choices made for one file: its key and its mapped words."""

    format: str
    byte_order: ByteOrder
    size: int
    slots: Mapping[str, Slot]
    """By canonical word. Words may share a slot, as RecNum does with the key."""
    mapped: Mapping[str, Slot] = field(default_factory=dict)
    """Those of the slots that the user placed."""
    private: frozenset[str] = frozenset()
    """Words whose bytes hold something else in this file, such as SU's own floats."""
    numbered_bytes: bool = True
    """Words can be named by their byte, and placed by a map."""
    scalars: frozenset[str] = frozenset({COORDINATE_SCALAR, ELEVATION_SCALAR})
    """The scalar words that are in force."""
    auxiliary_ids: frozenset[int] = AUXILIARY_TRACE_IDS
    """The values of trid that mark auxiliary traces."""
    name_bytes: range = range(0)
    """The offsets of bytes that spell the header's own name, and so hold no word."""

    @classmethod
    def standard(cls, format: str = "segy", byte_order: ByteOrder = "big") -> Layout:
        """Return the layout of the 240-byte header, which traces made in memory have too."""
        aliases = {"RecNum": SEGY_SLOTS["PrRcNm"], "DphInd": SEGY_SLOTS["cdp"]}
        return cls(format, byte_order, SEGY_HEADER_BYTES, SEGY_SLOTS | aliases)

    def with_map(self, mapped: Mapping[str, Slot]) -> Layout:
        """Return this layout with words moved or added, if it lets words be placed."""
        if not self.numbered_bytes or not mapped:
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
        """Return the bytes that hold a canonical word, if any do."""
        return self.slots.get(word) or (byte_slot(word) if self.numbered_bytes else None)

    def is_name(self, slot: Slot) -> bool:
        """Tell whether a slot lies in the header's own name."""
        return slot.offset in self.name_bytes or slot.span.stop - 1 in self.name_bytes

    def scalar_of(self, word: str) -> str | None:
        """Return the scalar word that gives a canonical word its unit, if one does."""
        scalar = SCALAR_OF.get(word)
        return scalar if scalar in self.scalars and scalar not in self.private else None
