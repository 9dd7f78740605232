"""Settings of glibc's allocator. Elsewhere these do nothing."""

from __future__ import annotations

import ctypes
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def keep_freed_memory() -> None:
    """Keep freed memory for the next batch, which would otherwise be faulted in page by page."""
    _call("mallopt", _M_MMAP_THRESHOLD, 32 * 2**20)
    _call("mallopt", _M_TRIM_THRESHOLD, 64 * 2**20)
    _call("mallopt", _M_ARENA_MAX, 1)  # so that what one thread frees, another can use


def release_freed_memory() -> None:
    """Give the memory that has been kept back to the system."""
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
