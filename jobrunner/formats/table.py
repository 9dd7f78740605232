"""A file header, read and written through a table of its words."""

from __future__ import annotations

import struct
from typing import Any, ClassVar, NamedTuple

from jobrunner.traces.slot import ByteOrder, order_mark


class FileWord(NamedTuple):
    """Says where a file header keeps a word, and as which `struct` type."""

    offset: int
    code: str

    @classmethod
    def at_byte(cls, byte: int, code: str) -> FileWord:
        """Return the word that starts at this byte number, which counts from 1."""
        return cls(byte - 1, code)


class FileHeader:
    """Holds the bytes of a file header, and reads and sets its words by name."""

    words: ClassVar[dict[str, FileWord]]

    def __init__(self, data: bytes, order: ByteOrder = "big") -> None:
        self.data = bytearray(data)
        self.order = order

    def __getitem__(self, name: str) -> Any:
        offset, code = self.words[name]
        return struct.unpack_from(order_mark(self.order) + code, self.data, offset)[0]

    def update(self, **values: float) -> None:
        """Set these words."""
        for name, value in values.items():
            offset, code = self.words[name]
            struct.pack_into(order_mark(self.order) + code, self.data, offset, value)

    def swap(self, start: int, stop: int, size: int) -> None:
        """Reverse each word of `size` bytes between two offsets."""
        for offset in range(start, stop, size):
            self.data[offset : offset + size] = self.data[offset : offset + size][::-1]
