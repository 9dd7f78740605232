"""Settings for the whole process, which are the command's to make and not a library's."""

from __future__ import annotations

import ctypes
import gc
import io
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

from jobrunner.cli.main import BY_SIGNAL

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def prepare() -> None:
    # The engine would hold BLAS to one thread anyway; said now, its pool is never started.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Importing makes many objects and no garbage; the default has them searched again and again.
    gc.set_threshold(100_000)
    _keep_freed_memory()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _keep_freed_memory() -> None:
    """glibc would return each freed batch to the system, and fault the next one in page by page."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)


def leave(status: int) -> NoReturn:
    number = status - BY_SIGNAL
    if number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGPIPE):
        # Dying of the signal is what tells a shell to leave its loop.
        with suppress(OSError):
            sys.stderr.flush()
        signal.signal(number, signal.SIG_DFL)
        os.kill(os.getpid(), number)
    gc.freeze()
    sys.exit(status)
