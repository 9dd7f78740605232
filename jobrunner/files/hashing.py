"""SHA-256 of a file's bytes, worked out beside the reading or writing."""

from __future__ import annotations

import hashlib
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from jobrunner.files.sink import Bytes

_MAX_WAITING = 3


class Hasher:
    """If `threaded`, it works on a thread of its own, which may fall only a few buffers behind."""

    def __init__(self, threaded: bool = True) -> None:
        self.size = 0
        self._hash = hashlib.sha256()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="hash") if threaded else None
        self._waiting: deque[Future[None]] = deque()

    def update(self, data: Bytes) -> None:
        """The caller must not change `data` afterwards."""
        self.size += memoryview(data).nbytes
        if self._thread is None:
            self._hash.update(data)
            return
        if len(self._waiting) >= _MAX_WAITING:
            self._waiting.popleft().result()
        self._waiting.append(self._thread.submit(self._hash.update, data))

    def offer(self, offset: int, data: memoryview) -> None:
        """Of bytes found at `offset`, take those that come next, if any do."""
        if offset <= self.size < offset + len(data):
            self.update(data[self.size - offset :])

    def hexdigest(self) -> str:
        while self._waiting:
            self._waiting.popleft().result()
        return self._hash.hexdigest()

    def close(self) -> None:
        thread, self._thread = self._thread, None
        if thread is not None:
            thread.shutdown()


def hash_file(path: Path) -> tuple[int, str]:
    """Its size and SHA-256."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
        return file.tell(), digest.hexdigest()
