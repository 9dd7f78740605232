"""The bytes of one trace file or pipe, compressed or not."""

from __future__ import annotations

import io
import math
import mmap
import os
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self, cast

from jobrunner.errors import StartjobError, system_reason
from jobrunner.files.cursors import Cursor, Lookahead, unzipped
from jobrunner.files.hashing import Hasher

_GZIP_MAGIC = b"\x1f\x8b\x08"


class Input:
    """A file, a named pipe or, with no path, standard input. Offsets count uncompressed bytes."""

    def __init__(
        self, path: Path | None, name: str, *, hashing: bool = True, threaded: bool = True
    ) -> None:
        self.path = path
        self.name = name
        self.memo: dict[str, Any] = {}
        """What has been found out at some cost. It pickles, so that workers can be given it."""
        self.repeatable = False
        """It is a regular file, and so can be read more than once."""
        self.cut_short = False
        """Its gzip data stopped before the end mark."""
        self._hashing = hashing
        self._hash = Hasher(threaded)
        self._lock = threading.Lock()
        self._file: io.FileIO | io.BufferedIOBase | None = None
        self._spool: io.BufferedIOBase | None = None
        self._consumed = False
        if path is not None:
            self._open(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @cached_property
    def compressed(self) -> bool:
        magic = self._stored(0).read(3) if self.repeatable else self._pipe.peek(0, 3)
        return magic == _GZIP_MAGIC

    @property
    def seekable(self) -> bool:
        return self.repeatable and not self.compressed

    @property
    def size(self) -> int | None:
        """The length of the content, if that is known yet."""
        return self._identity[0] if self.seekable else self._head.size

    def peek(self, offset: int, count: int) -> bytes:
        """Bytes near the start, which will still be there for `cursor`."""
        if self.seekable:
            return self._stored(offset).read(max(0, min(count, self._identity[0] - offset)))
        return self._head.peek(offset, count)

    def cursor(self, offset: int, *, hashed: bool = False) -> Cursor:
        """Start a pass at `offset`. A pipe allows one, unless it has been spooled."""
        if self._spool is not None:
            return Cursor(partial(self._fetch_at, self._spool), offset)
        hashed = hashed and self._hashing
        if self.repeatable:
            self.check_unchanged()
            cursor = self._content(self._stored(offset * (self.seekable and not hashed), hashed))
        elif self._consumed:
            raise StartjobError(f'"{self.name}" is a pipe and has been read once; use a file')
        else:
            self._consumed, cursor = True, Cursor(self._head.fetch)
        cursor.skip_to(offset)
        return cursor

    def mapped(self, offset: int, count: int) -> memoryview:
        """Part of a seekable file, of which only the pages that are looked at need be fetched."""
        assert self._file is not None
        self.check_unchanged()
        lead = offset % mmap.ALLOCATIONGRANULARITY
        try:
            window = mmap.mmap(
                self._file.fileno(), lead + count, access=mmap.ACCESS_READ, offset=offset - lead
            )
        except (OSError, ValueError):  # not every file system can
            return memoryview(self.peek(offset, count))
        return memoryview(window)[lead:]

    def spool(self) -> None:
        """Copy a pipe to a temporary file, so that it can be read more than once."""
        import tempfile

        if self.repeatable or self._spool is not None:
            return
        cursor = self.cursor(0)
        with self._failing_to("make a temporary copy (in TMPDIR) of"):
            self._spool = tempfile.TemporaryFile()  # noqa: SIM115 (closed in close)
            while chunk := cursor.read():
                self._spool.write(chunk)
            self._spool.flush()

    def digest(self) -> tuple[int, str]:
        """The size and SHA-256 of the bytes as stored. What has not streamed past is read now."""
        if self.repeatable:
            self._stored(self._hash.size, hashed=True).skip_to(math.inf)
            self.check_unchanged()
        elif self._hashing:
            self._pipe_end.skip_to(math.inf)
        else:
            raise ValueError("a pipe can be hashed only as it is read")
        return self._hash.size, self._hash.hexdigest()

    def check_unchanged(self) -> None:
        if not self.repeatable:
            return
        if not self._identify() == self._identity == self.memo.setdefault("file", self._identity):
            raise StartjobError(
                f'"{self.name}" changed while it was being read; run again once it is complete'
            )

    def close(self) -> None:
        self._hash.close()
        for file in (self._file, self._spool):
            if file is not None:
                file.close()

    def _open(self, path: Path) -> None:
        with self._failing_to("read"):
            mode = path.stat().st_mode
            # Opening a named pipe waits for its writer, so that is left to the first read.
            if not stat.S_ISFIFO(mode):
                self._file = io.FileIO(path)
        if stat.S_ISREG(mode):
            self.repeatable = True
            self._identity = self.memo["file"] = self._identify()

    def _identify(self) -> tuple[int, int]:
        assert self._file is not None
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns

    def _stored(self, offset: int, hashed: bool = False) -> Cursor:
        def fetch(offset: int, buffer: memoryview) -> int:
            assert self._file is not None
            count = self._fetch_at(self._file, offset, buffer)
            if hashed:
                self._hash.offer(offset, buffer[:count])
            return count

        return Cursor(fetch, offset)

    def _fetch_at(
        self, file: io.FileIO | io.BufferedIOBase, offset: int, buffer: memoryview
    ) -> int:
        with self._lock, self._failing_to("read"):
            file.seek(offset)
            return file.readinto(buffer)

    def _content(self, stored: Cursor) -> Cursor:
        if not self.compressed:
            return stored
        return unzipped(stored, self.name, partial(setattr, self, "cut_short", True))

    @cached_property
    def _head(self) -> Lookahead:
        if not self.compressed:
            return self._pipe
        stored = self._stored(0) if self.repeatable else Cursor(self._pipe.fetch)
        return Lookahead(self._content(stored))

    @cached_property
    def _pipe(self) -> Lookahead:
        return Lookahead(self._pipe_end)

    @cached_property
    def _pipe_end(self) -> Cursor:
        if self.path is None and sys.stdin is None:
            raise StartjobError("standard input is closed; name an input file")
        if self.path is not None and self._file is None:
            with self._failing_to("read"):
                self._file = self.path.open("rb")
        pipe = cast(io.BufferedIOBase, self._file or sys.stdin.buffer)
        if pipe.isatty():
            raise StartjobError(
                "no input: traces cannot come from a terminal; name a file (-N) or pipe one in"
            )

        # One system call at a time: `readinto` would not see a signal until its buffer was full.
        arrivals = Cursor(lambda offset, buffer: pipe.readinto1(buffer))

        def fetch(offset: int, buffer: memoryview) -> int:
            with self._failing_to("read"):
                count = arrivals.fill(buffer)
            if self._hashing:
                self._hash.offer(offset, buffer[:count])
            return count

        return Cursor(fetch)

    @contextmanager
    def _failing_to(self, action: str) -> Iterator[None]:
        try:
            yield
        except StartjobError:
            raise
        except (OSError, ValueError) as error:
            reason = system_reason(error)
            raise StartjobError(f'cannot {action} "{self.name}": {reason}') from None
