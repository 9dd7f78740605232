"""Sends a large output to disk while it is being written, and frees the cache that it took.

The next bytes then take the memory that the last ones had. Fresh memory is far slower to come by,
above all in a virtual machine, and it would push the input out of the cache.
"""

from __future__ import annotations

import os
import time
from contextlib import suppress

_STEP_BYTES = 4 * 2**20
_KEPT_BYTES = 16 * 2**20
"""A new file of up to this size stays in the cache. It is also how far the disk may lag."""
_SLOW_SECONDS = 0.1


class WriteBehind:
    """Follows one file as it grows."""

    def __init__(self, size: int, *, will_be_flushed: bool) -> None:
        """A file that `will_be_flushed` must wait for the disk anyway, so it starts at once."""
        self._done = size if will_be_flushed else size + _KEPT_BYTES
        self._may_give_up = not will_be_flushed
        self._is_on = hasattr(os, "posix_fadvise")

    def follow(self, descriptor: int, size: int) -> None:
        """Take note that the file has grown to this size."""
        if not self._is_on or size - self._done < _STEP_BYTES:
            return
        start, self._done = max(self._done - _KEPT_BYTES, 0), size
        began = time.perf_counter()
        # This starts the writing of dirty pages, and drops those that have been written since.
        with suppress(OSError):
            os.posix_fadvise(descriptor, start, size - start, os.POSIX_FADV_DONTNEED)
        if self._may_give_up and time.perf_counter() - began > _SLOW_SECONDS:
            self._is_on = False  # a slow disk must not hold the job back
