"""Sends a large output to disk while it is being written, and frees the cache that it took.

The next bytes then take the memory that the last ones had. Fresh memory is far slower to come by,
above all in a virtual machine, and it would push the input out of the cache.

A disk may take bytes far sooner than it stores them, and the flush of the manifest would then wait
for them all. So the output is flushed now and then, on a thread.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

_STEP_BYTES = 4 * 2**20
_KEPT_BYTES = 16 * 2**20
"""A new file of up to this size stays in the cache. It is also how far the disk may lag."""
_FLUSH_BYTES = 64 * 2**20


class WriteBehind:
    """Follows one file as it grows."""

    def __init__(self, size: int, flush: Callable[[], None], *, will_be_flushed: bool) -> None:
        """A file that `will_be_flushed` must wait for the disk anyway, so it starts at once."""
        self._flush = flush
        self._done = size if will_be_flushed else size + _KEPT_BYTES
        self._next_flush = size + _FLUSH_BYTES
        self._flushing: Future[None] | None = None
        self._may_give_up = not will_be_flushed
        self._is_on = hasattr(os, "posix_fadvise")

    def follow(self, descriptor: int, size: int) -> None:
        """Take note that the file has grown to this size."""
        if not self._is_on or size - self._done < _STEP_BYTES:
            return
        start, self._done = max(self._done - _KEPT_BYTES, 0), size
        # This starts the writing of dirty pages, and drops those that have been written since.
        with suppress(OSError):
            os.posix_fadvise(descriptor, start, size - start, os.POSIX_FADV_DONTNEED)
        if size < self._next_flush:
            return
        if self._flushing is None or self._flushing.done():
            self.finish()
            thread = ThreadPoolExecutor(1, thread_name_prefix="flush")
            self._flushing, self._next_flush = thread.submit(self._flush), size + _FLUSH_BYTES
            thread.shutdown(wait=False)
        elif self._may_give_up:
            self._is_on = False  # the disk is a whole flush behind, and must not hold the job back

    def finish(self) -> None:
        """Wait for the latest flush and raise its error, which the system reports only once."""
        flushing, self._flushing = self._flushing, None
        if flushing:
            flushing.result()
