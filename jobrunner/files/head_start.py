"""Hashes the start of a job's input on a spare core, while the libraries are still loading.

Loading takes about as long as hashing 500 MB, and uses one core. The job cannot be parsed until it
is over, so the input is guessed: the first large file that the job's text names. A wrong guess
costs nothing but the spare core's time. This module must import nothing heavy.
"""

from __future__ import annotations

import hashlib
import os
import re
import stat
import threading
from contextlib import suppress
from pathlib import Path

_LEAST_BYTES, _MOST_BYTES = 2**24, 2**30
_CHUNK_BYTES = 2**23
"""Large, since the thread waits for Python's lock twice for each."""
_TEXT_BYTES, _MOST_WORDS = 2**14, 200
_FILE_NAME = re.compile(rb"(?:-N)?([^\s,:\[\]{}'\"<>|=\0]+)")

_under_way: list[_HeadStart] = []


class _HeadStart(threading.Thread):
    def __init__(self, path: Path, status: os.stat_result) -> None:
        super().__init__(name="hash", daemon=True)
        self.status, self.size, self.digest = status, 0, hashlib.sha256()
        self.is_wanted = True
        self._path = path

    def run(self) -> None:
        buffer = memoryview(bytearray(_CHUNK_BYTES))
        with suppress(OSError), self._path.open("rb", buffering=0) as file:
            self.status = os.fstat(file.fileno())
            while self.is_wanted and self.size < _MOST_BYTES and (count := file.readinto(buffer)):
                self.digest.update(buffer[:count])
                self.size += count


def begin(job_file: Path) -> None:
    """Start on the first large file that this job names, if there is one."""
    if _size_of(job_file) is None:  # a pipe could be read only once
        return
    with suppress(OSError), job_file.open("rb") as file:
        for word in _FILE_NAME.findall(file.read(_TEXT_BYTES))[:_MOST_WORDS]:
            path = job_file.parent / os.fsdecode(word)
            if (_size_of(path) or 0) >= _LEAST_BYTES:
                _under_way.append(_HeadStart(path, path.stat()))
                _under_way[-1].start()
                return


def take(descriptor: int) -> tuple[int, hashlib._Hash] | None:
    """Stop hashing. If it was this file, just as it is now, give the bytes done and their hash."""
    try:
        begun = _under_way.pop()
    except IndexError:
        return None
    begun.is_wanted = False
    begun.join()
    same = _state(begun.status) == _state(os.fstat(descriptor))
    return (begun.size, begun.digest) if same else None


def _state(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _size_of(path: Path) -> int | None:
    with suppress(OSError):
        if stat.S_ISREG((status := path.stat()).st_mode):
            return status.st_size
    return None
