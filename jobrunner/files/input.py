"""The content of one trace file or pipe, without any compression or wrapping."""

from __future__ import annotations

import stat
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import StartjobError
from jobrunner.files.cursors import Cursor, Lookahead, RecordMarkers, Spool, unzipped
from jobrunner.files.hashing import Hasher, HashThread
from jobrunner.files.stored import Pipe, StoredFile, failing_to, identity_of
from jobrunner.traces.arrays import Numbers

_GZIP_MAGIC = b"\x1f\x8b\x08"


class Input:
    """A file, a named pipe or, with no path, standard input. Offsets count bytes of the content.

    A file is not touched until it is asked about, and is open only while it is being read.
    """

    def __init__(
        self,
        path: Path | None,
        name: str,
        *,
        hashing: bool = True,
        threaded: HashThread | bool = True,
    ) -> None:
        self.path = path
        self.name = name
        self.memo: dict[str, Any] = {}
        """What has been found out at some cost. It pickles, so that workers can be given it."""
        self.cut_short = False
        """Its gzip data stopped before the end mark, or a Fortran record before its marker."""
        self._hasher = Hasher(threaded) if hashing else None
        self._lookahead: Lookahead | None = None
        self._spool: Spool | None = None
        self._consumed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """A regular file can be sent to a worker, which does not hash it."""
        return partial(Input, hashing=False), (self.path, self.name), {"memo": self.memo}

    @property
    def repeatable(self) -> bool:
        """It is a regular file, and so can be read more than once."""
        return isinstance(self._stored, StoredFile)

    @cached_property
    def compressed(self) -> bool:
        """It is compressed with gzip."""
        stored = self._stored
        magic = stored.read(0, 3) if isinstance(stored, StoredFile) else stored.head.peek(0, 3)
        return magic == _GZIP_MAGIC

    @property
    def seekable(self) -> bool:
        """Its content lies in a regular file just as it is read."""
        return self._plain is not None

    @property
    def size(self) -> int | None:
        """The length of the content, if that is known yet."""
        if plain := self._plain:
            return plain.size - self.label_bytes
        return self._spool.size if self._spool else self._head.size

    @property
    def markers(self) -> RecordMarkers | None:
        """The Fortran record markers that are left out of the content."""
        return self.memo.get("markers")

    @property
    def label_bytes(self) -> int:
        """How many bytes of a tape label are left out of the content."""
        return int(self.memo.get("label", 0))

    def opened(self) -> AbstractContextManager[object]:
        """Keep a file open through a block that reads it often."""
        return self._stored if isinstance(self._stored, StoredFile) else nullcontext()

    def peek(self, offset: int, count: int) -> bytes:
        """Return bytes that will still be there for `cursor`. A pipe holds all up to them."""
        if plain := self._plain:
            return plain.read(self.label_bytes + offset, count)
        return (self._spool or self._head).peek(offset, count)

    def cursor(self, offset: int, *, hashed: bool = False) -> Cursor:
        """Start a pass at `offset`. A pipe allows one, unless it has been spooled."""
        self.check_unchanged()
        if plain := self._plain:
            return plain.cursor(self.label_bytes + offset, hashed)
        if self._spool:
            return Cursor(self._spool.fetch, offset)
        if isinstance(self._stored, StoredFile):
            cursor = self._content(self._stored.cursor(0, hashed))
        elif self._consumed:
            raise StartjobError(f'"{self.name}" is a pipe and has been read once; use a file')
        else:
            self._consumed, cursor = True, Cursor(self._head.fetch)
        cursor.skip_to(offset)
        return cursor

    def mapped(self, offset: int, count: int) -> memoryview:
        """Return part of a seekable file. Only the pages that are looked at need be fetched."""
        assert self._plain is not None
        return self._plain.mapped(self.label_bytes + offset, count)

    def read_parts(self, offsets: Numbers, bounds: Numbers, out: NDArray[np.uint8]) -> None:
        """Fill `out` between each two bounds from an offset of a seekable file."""
        assert self._plain is not None
        self._plain.read_parts(self.label_bytes + offsets, bounds, out)

    def strip_markers(self, markers: RecordMarkers) -> None:
        """Leave Fortran's record markers out of the content from now on."""
        head = self._head
        self.memo["markers"] = markers
        self._lookahead = Lookahead(markers.strip(Cursor(head.fetch), self.name, self._was_cut))

    def strip_label(self, count: int) -> None:
        """Leave the first bytes out of the content from now on."""
        if not self.seekable:
            self._lookahead = Lookahead(Cursor(self._head.fetch).after(count))
        self.memo["label"] = count

    def spool(self) -> None:
        """Copy content that is not seekable to a temporary file, so that any part can be read."""
        if not self.seekable and self._spool is None:
            with self.opened():
                cursor = self.cursor(0, hashed=True)
                with failing_to("make a temporary copy (in TMPDIR) of", self.name):
                    self._spool = Spool(cursor)

    def hash_aside(self) -> None:
        """Have a file hashed meanwhile that is about to be read out of order, or in part."""
        if plain := self._plain:
            plain.hash_aside()

    def digest(self) -> tuple[int, str]:
        """Return the size and SHA-256 of the bytes as stored, reading any that are left."""
        return self._stored.digest()

    def check_unchanged(self) -> None:
        """Refuse a file that is not as it was when it was first looked at."""
        if isinstance(self._stored, StoredFile):
            self._stored.check_unchanged()

    def rest(self) -> None:
        """Drop what is held of a file and can be had again, until it is next read."""
        if self.repeatable:
            self._drop_content()

    def abandon(self) -> None:
        """Close a pipe, and stop hashing aside. Inputs that share a thread do this first."""
        if "_stored" in vars(self):
            self._stored.close()

    def close(self) -> None:
        """Let go of everything but the memo and the hash."""
        self.abandon()
        self._drop_content()
        if self._hasher:
            self._hasher.close()

    @cached_property
    def _stored(self) -> StoredFile | Pipe:
        if self.path is not None:
            with failing_to("read", self.name):
                status = self.path.stat()
            if stat.S_ISDIR(status.st_mode):
                raise StartjobError(
                    f'cannot read "{self.name}": is a directory; to read the files in it, give a '
                    f'pattern, such as "{self.name.rstrip("/")}/*"'
                )
            if stat.S_ISREG(status.st_mode):
                identity = self.memo.setdefault("file", identity_of(status))
                return StoredFile(self.path, self.name, identity, self._hasher)
        return Pipe(self.path, self.name, self._hasher)

    @property
    def _plain(self) -> StoredFile | None:
        stored = self._stored
        if isinstance(stored, Pipe) or self.compressed or self.markers:
            return None
        return stored

    @property
    def _head(self) -> Lookahead:
        if self._lookahead is None:
            stored = self._stored
            if isinstance(stored, StoredFile):
                self._lookahead = Lookahead(self._content(stored.cursor(0)))
            elif self.compressed:
                self._lookahead = Lookahead(self._content(Cursor(stored.head.fetch)))
            else:
                self._lookahead = stored.head
        return self._lookahead

    def _content(self, cursor: Cursor) -> Cursor:
        if self.compressed:
            cursor = unzipped(cursor, self.name, self._was_cut)
        if markers := self.markers:
            cursor = markers.strip(cursor, self.name, self._was_cut)
        return cursor.after(self.label_bytes) if self.label_bytes else cursor

    def _was_cut(self) -> None:
        self.cut_short = True

    def _drop_content(self) -> None:
        if self._spool:
            self._spool.close()
        self._lookahead = self._spool = None
