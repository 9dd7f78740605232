"""A file header, read and written through a table of its words."""

from __future__ import annotations

import re
import struct
from typing import Any, ClassVar

from jobrunner.traces.layout import ByteOrder, order_mark


def word_table(entries: str, first_byte: int) -> dict[str, tuple[int, str]]:
    """Offsets and `struct` codes from ``name=byte:code`` entries."""
    found = re.findall(r"(\w+)=(\d+):(\w+)", entries)
    return {name: (int(byte) - first_byte, code) for name, byte, code in found}


class FileHeader:
    words: ClassVar[dict[str, tuple[int, str]]]

    def __init__(self, data: bytes, order: ByteOrder = "big") -> None:
        self.data = bytearray(data)
        self.order = order

    def __getitem__(self, name: str) -> Any:
        offset, code = self.words[name]
        return struct.unpack_from(order_mark(self.order) + code, self.data, offset)[0]

    def update(self, **values: float) -> None:
        for name, value in values.items():
            offset, code = self.words[name]
            struct.pack_into(order_mark(self.order) + code, self.data, offset, value)

    def swap(self, start: int, stop: int, size: int) -> None:
        """Reverse each word of `size` bytes between two offsets."""
        for offset in range(start, stop, size):
            self.data[offset : offset + size] = self.data[offset : offset + size][::-1]
