"""The place of a word in a trace header."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Slot:
    """Says which bytes hold a word, and as what kind of number."""

    offset: int
    """From 0; byte numbers are one more."""
    type: str
    """A NumPy type code without a byte order: i2, u2, i4 or f4."""

    @classmethod
    def at_byte(cls, byte: int, type: str) -> Slot:
        """Return the slot that starts at this byte number, which counts from 1."""
        return cls(byte - 1, type)

    @property
    def size(self) -> int:
        """The number of bytes."""
        return int(self.type[1])

    @property
    def span(self) -> slice:
        """The bytes, as a slice of the header."""
        return slice(self.offset, self.offset + self.size)

    def overlaps(self, other: Slot) -> bool:
        """Tell whether the two slots share a byte."""
        return self.offset < other.offset + other.size and other.offset < self.offset + self.size

    def __str__(self) -> str:
        return f"bytes {self.offset + 1}-{self.offset + self.size}"
