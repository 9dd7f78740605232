"""Ways of reading bytes in order, which stack: a file or pipe, then perhaps gzip or markers."""

from __future__ import annotations

import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from jobrunner.errors import StartjobError

CHUNK_BYTES = 2**20
_SPOOL_MEMORY_BYTES = 8 * 2**20

Fetch = Callable[[int, memoryview], int]
"""Fills some of a buffer from an offset, and returns how much: 0 only at the end."""


class Cursor:
    """A position in a run of bytes."""

    def __init__(self, fetch: Fetch, position: int = 0) -> None:
        self._fetch = fetch
        self.position = position

    def fill(self, buffer: memoryview) -> int:
        """Fill the buffer, short only at the end. It may be hashed later, so never reuse it."""
        filled = 0
        while filled < len(buffer) and (count := self._fetch(self.position, buffer[filled:])):
            filled += count
            self.position += count
        return filled

    def read(self, count: int = CHUNK_BYTES) -> bytes:
        """Return the next bytes; fewer only at the end."""
        buffer = memoryview(bytearray(count))
        return bytes(buffer[: self.fill(buffer)])

    def skip_to(self, position: float) -> None:
        """Read on to a position, or to the end."""
        while self.position < position:
            if not self.read(int(min(CHUNK_BYTES, position - self.position))):
                return

    def after(self, count: int) -> Cursor:
        """Return a cursor whose bytes begin after the next `count` of this one's."""
        self.skip_to(self.position + count)
        return Cursor(lambda offset, buffer: self.fill(buffer))


class Lookahead:
    """Lets the start of a pipe be looked at before it is read."""

    def __init__(self, source: Cursor) -> None:
        self._source = source
        self._head = bytearray()
        self.size: int | None = None
        """Known once a look has reached the end."""

    def peek(self, offset: int, count: int) -> bytes:
        """Return these bytes, and hold all up to their end."""
        while self.size is None and (missing := offset + count - len(self._head)) > 0:
            more = self._source.read(min(missing, CHUNK_BYTES))
            self._head += more
            if not more:
                self.size = len(self._head)
        return bytes(self._head[offset : offset + count])

    def fetch(self, offset: int, buffer: memoryview) -> int:
        """Serve one pass: first from what is held, then from the source."""
        if held := self._head[offset : offset + len(buffer)]:
            buffer[: len(held)] = held
            return len(held)
        self._head.clear()
        return self._source.fill(buffer)


class Spool:
    """Holds all the bytes of a cursor: a few in memory, and more in a temporary file."""

    def __init__(self, source: Cursor) -> None:
        import tempfile

        self._file = tempfile.SpooledTemporaryFile(_SPOOL_MEMORY_BYTES)  # noqa: SIM115 (see close)
        while chunk := source.read():
            self._file.write(chunk)
        self._file.flush()
        self.size = self._file.tell()

    def peek(self, offset: int, count: int) -> bytes:
        """Return these bytes, or as many as there are."""
        self._file.seek(offset)
        return self._file.read(max(0, min(count, self.size - offset)))

    def fetch(self, offset: int, buffer: memoryview) -> int:
        """Serve any number of passes."""
        self._file.seek(offset)
        return self._file.readinto(buffer)

    def close(self) -> None:
        """Delete the copy."""
        self._file.close()


@dataclass(frozen=True)
class RecordMarkers:
    """The length that Fortran's unformatted output puts before and after each record."""

    size: int
    byte_order: Literal["big", "little"]

    def strip(self, source: Cursor, name: str, cut_short: Callable[[], None]) -> Cursor:
        """Return the records end to end. If the last is not whole, `cut_short` is called."""
        pieces = self._pieces(io.BufferedReader(_AsFile(source), CHUNK_BYTES), name, cut_short)
        held = memoryview(b"")

        def fetch(offset: int, buffer: memoryview) -> int:
            nonlocal held
            held = held or memoryview(next(pieces, b""))
            count = min(len(held), len(buffer))
            buffer[:count], held = held[:count], held[count:]
            return count

        return Cursor(fetch)

    def _pieces(
        self, file: io.BufferedIOBase, name: str, cut_short: Callable[[], None]
    ) -> Iterator[bytes]:
        at = 0
        while before := file.read(self.size):
            left = length = int.from_bytes(before, self.byte_order)
            last = file.read(min(left, CHUNK_BYTES))
            while (left := left - len(last)) and last:
                yield last
                last = file.read(min(left, CHUNK_BYTES))
            after = file.read(self.size)
            if len(after) == self.size and after != before:
                raise StartjobError(
                    f'"{name}" is damaged: the Fortran record at byte {at + 1} has {length} bytes '
                    "by the marker before it, but not by the one after; fetch a sound copy"
                )
            if last:
                yield last
            if len(after) < self.size:
                cut_short()
            at += length + 2 * self.size


class _AsFile(io.RawIOBase):
    def __init__(self, source: Cursor) -> None:
        self._source = source

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._source.read(len(buffer))  # a copy, since the caller reuses its buffer
        buffer[: len(data)] = data
        return len(data)


def unzipped(source: Cursor, name: str, cut_short: Callable[[], None]) -> Cursor:
    """Return the content of gzip data. If it lacks its end mark, `cut_short` is called."""
    file = gzip.GzipFile(fileobj=io.BufferedReader(_AsFile(source), CHUNK_BYTES))

    def fetch(offset: int, buffer: memoryview) -> int:
        try:
            return file.readinto1(buffer[: CHUNK_BYTES // 16])
        except EOFError:
            cut_short()
            return 0
        except (gzip.BadGzipFile, zlib.error) as error:
            raise StartjobError(
                f'"{name}" is damaged: its gzip data fails after {offset} bytes ({error}); '
                "fetch a sound copy"
            ) from None

    return Cursor(fetch)
