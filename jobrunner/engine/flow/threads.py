"""The threads that take batches through the steps, and the cores that they run on."""

from __future__ import annotations

import ctypes
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

# Reading and writing are serial, so more threads would add memory and little speed.
_MOST_DEFAULT_THREADS = 8
_clock_gettime, _Timespec = ctypes.CDLL(None).clock_gettime, ctypes.c_long * 2


def default_threads() -> int:
    """Give one thread to each core that the process may use, within a limit."""
    return min(len(_allowed_cores()) or os.cpu_count() or 1, _MOST_DEFAULT_THREADS)


def thread_pool(threads: int) -> ThreadPoolExecutor:
    """Make threads that each keep to a share of the cores, where there are enough to go round.

    Linux takes threads that pass Python's lock to and fro for partners, and moves them to one
    core while another stands idle.
    """
    cores = _allowed_cores()
    shares = [cores[first::threads] for first in range(threads) if len(cores) >= threads]

    def take_share() -> None:
        with suppress(IndexError, OSError):
            share = shares.pop()
            os.sched_setaffinity(0, share)

    return ThreadPoolExecutor(threads, "startjob", take_share)


def thread_seconds() -> float:
    """Do what `time.thread_time` does, but without Python's lock.

    Linux ends an overdue time slice in this call, and a thread that held the lock would then keep
    the other cores waiting.
    """
    _clock_gettime(time.CLOCK_THREAD_CPUTIME_ID, reading := _Timespec())
    return float(reading[0] + reading[1] * 1e-9)


def _allowed_cores() -> list[int]:
    """List the cores of the calling thread; none where the system does not tell."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
