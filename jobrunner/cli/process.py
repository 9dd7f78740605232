"""Settings for the whole process, which are the command's to make and not a library's."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

from jobrunner.cli.status import BY_SIGNAL
from jobrunner.engine.allocator import keep_freed_memory


def prepare() -> None:
    # The engine would hold BLAS to one thread anyway; said now, its pool is never started.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Importing makes many objects and no garbage; the default has them searched again and again.
    gc.set_threshold(100_000)
    keep_freed_memory()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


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
