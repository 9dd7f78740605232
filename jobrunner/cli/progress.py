"""A progress bar on a terminal; an occasional plain line in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from jobrunner.engine.run import Progress
from jobrunner.errors import printable
from jobrunner.listing.tables import byte_size

if TYPE_CHECKING:
    import rich.progress

SECONDS_BEFORE_BAR = 0.3
SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def showing_progress(name: str, enabled: bool) -> Iterator[Progress | None]:
    with ExitStack() as stack:
        if not enabled:
            yield None
        else:
            yield _Bar(printable(name), stack) if sys.stderr.isatty() else _Lines(printable(name))


class _Bar:
    """Appears only once the job has run for a moment, so that a quick one does not flicker."""

    def __init__(self, name: str, stack: ExitStack) -> None:
        self._name = name
        self._stack = stack
        self._due = time.monotonic() + SECONDS_BEFORE_BAR
        self._bar: rich.progress.Progress | None = None
        self._traces = 0

    def __call__(self, traces: int, total: int | None, trace_bytes: int) -> None:
        if time.monotonic() < self._due:
            return
        bar = self._bar = self._bar or self._start()
        task, size = bar.task_ids[0], None if total is None else total * trace_bytes
        if traces < self._traces or not self._traces:  # a new pipeline
            bar.reset(task, total=size, completed=traces * trace_bytes)
        self._traces = traces
        bar.update(task, completed=traces * trace_bytes, traces=traces)

    def _start(self) -> rich.progress.Progress:
        from rich import progress
        from rich.console import Console

        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=None),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[traces]:,} traces"),
            progress.TransferSpeedColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=5,
        )
        bar.add_task(self._name, total=None, traces=0)
        return self._stack.enter_context(bar)


class _Lines:
    def __init__(self, name: str) -> None:
        self._name = name
        self._time = time.monotonic()
        self._traces = 0

    def __call__(self, traces: int, total: int | None, trace_bytes: int) -> None:
        seconds = time.monotonic() - self._time
        if traces < self._traces:  # a new pipeline
            self._time, self._traces = time.monotonic(), 0
        elif seconds >= SECONDS_BETWEEN_LINES and traces > self._traces:
            rate = (traces - self._traces) / seconds
            of = f" of {total:,}" if total else ""
            left = f", about {(total - traces) / rate:,.0f} s left" if total else ""
            speed = byte_size(rate * trace_bytes)
            print(f"{self._name}: {traces:,}{of} traces, {speed}/s{left}", file=sys.stderr)
            self._time, self._traces = time.monotonic(), traces
