"""Ways of reading bytes in order, which stack: a file or pipe, then perhaps gzip."""

from __future__ import annotations

import gzip
import io
import zlib
from collections.abc import Callable

from jobrunner.errors import StartjobError

CHUNK_BYTES = 2**20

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
        buffer = memoryview(bytearray(count))
        return bytes(buffer[: self.fill(buffer)])

    def skip_to(self, position: float) -> None:
        while self.position < position:
            if not self.read(int(min(CHUNK_BYTES, position - self.position))):
                return


class Lookahead:
    """Lets the start of a pipe be looked at before it is read."""

    def __init__(self, source: Cursor) -> None:
        self._source = source
        self._head = bytearray()
        self.size: int | None = None
        """Known once a look has reached the end."""

    def peek(self, offset: int, count: int) -> bytes:
        while self.size is None and (missing := offset + count - len(self._head)) > 0:
            more = self._source.read(min(missing, CHUNK_BYTES))
            self._head += more
            if not more:
                self.size = len(self._head)
        return bytes(self._head[offset : offset + count])

    def fetch(self, offset: int, buffer: memoryview) -> int:
        if held := self._head[offset : offset + len(buffer)]:
            buffer[: len(held)] = held
            return len(held)
        self._head.clear()
        return self._source.fill(buffer)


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
    """The content of gzip data. If that stops before its end mark, `cut_short` is called."""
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
