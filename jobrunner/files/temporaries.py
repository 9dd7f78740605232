"""Temporary files that their run deletes or, if it was killed, the next run does."""

from __future__ import annotations

import fcntl
import os
import re
import shutil
import threading
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Self

from jobrunner.signals import uninterrupted

_TEMPORARY = re.compile(r"(\.startjob-[0-9a-f]{16})[-.].+")
_LOCK_SUFFIX = ".tmp"


class Temporaries:
    """Hands out hidden names. A lock in each folder tells other runs that they are in use."""

    def __init__(self) -> None:
        self._stems: dict[Path, str] = {}
        self._locks: dict[Path, int] = {}
        self._numbers = count(1)
        self._mutex = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def new(self, folder: Path) -> Path:
        """Return an unused name for a file or folder. Its `with_suffix` twins are covered too."""
        with self._mutex:
            if folder not in self._stems:
                _clear_leftovers(folder)
                self._stems[folder] = self._share_lock(folder) or self._take_lock(folder)
            return folder / f"{self._stems[folder]}-{next(self._numbers)}.tmp"

    def close(self) -> None:
        """Delete whatever still stands under these names."""
        # Deleting a large file takes long enough to be hit by a Ctrl-C.
        with uninterrupted(), self._mutex:
            while self._stems:
                folder, stem = self._stems.popitem()
                with suppress(OSError):
                    for path in folder.glob(stem + "*"):
                        _delete(path)
            while self._locks:
                os.close(self._locks.popitem()[1])

    def _share_lock(self, folder: Path) -> str | None:
        """Link to a lock that is already held, so that many folders need one descriptor."""
        for lock in self._locks:
            with suppress(OSError):
                os.link(lock, folder / lock.name)
                return lock.stem
        return None

    def _take_lock(self, folder: Path) -> str:
        while True:
            lock = folder / f".startjob-{os.urandom(8).hex()}{_LOCK_SUFFIX}"
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
            with suppress(OSError):  # where there are no locks, nobody can lock it to clear it
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            if lock.exists():  # another run may have cleared it just before it was locked
                self._locks[lock] = descriptor
                return lock.stem
            os.close(descriptor)


def _clear_leftovers(folder: Path) -> None:
    """Delete the temporary files of runs that were killed."""
    with suppress(OSError):
        for found in filter(None, [_TEMPORARY.fullmatch(path.name) for path in folder.iterdir()]):
            with suppress(OSError):
                _delete_unless_locked(folder / found[0], folder / (found[1] + _LOCK_SUFFIX))


def _delete_unless_locked(path: Path, lock: Path) -> None:
    try:
        descriptor = os.open(lock, os.O_RDWR | os.O_NONBLOCK)
    except FileNotFoundError:
        _delete(path)
        return
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        _delete(path)
    finally:
        os.close(descriptor)


def _delete(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
