"""A progress bar on a terminal; an occasional plain line in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING

from jobrunner.engine.pipeline_run import Progress
from jobrunner.errors import printable
from jobrunner.wording import byte_size

if TYPE_CHECKING:
    import rich.progress

SECONDS_BEFORE_BAR = 0.3
"""So that a quick job does not flicker."""
SECONDS_BETWEEN_LINES = 10.0
_NARROW = 70


@dataclass(frozen=True)
class _Status:
    traces: int
    total: int | None
    pace: str
    """The rate and the time left, once there is anything to go by."""

    @property
    def count(self) -> str:
        return f"{self.traces:,}{f' of {self.total:,}' if self.total else ''} traces"


@contextmanager
def showing_progress(name: str, enabled: bool) -> Iterator[Progress | None]:
    """Give a function that shows a run's progress, or None if that is not wanted."""
    name = printable(name)

    def line(status: _Status) -> None:
        if status.traces:
            parts = filter(None, (f"{name}: {status.count}", status.pace))
            print(", ".join(parts), file=sys.stderr)

    with ExitStack() as stack:
        if not enabled:
            yield None
        elif sys.stderr.isatty():
            yield _Meter(_Bar(name, stack), SECONDS_BEFORE_BAR, then_every=0)
        else:
            yield _Meter(line, SECONDS_BETWEEN_LINES, then_every=SECONDS_BETWEEN_LINES)


class _Meter:
    def __init__(self, show: Callable[[_Status], None], first: float, then_every: float) -> None:
        self._show = show
        self._started = time.monotonic()
        self._due, self._interval = self._started + first, then_every

    def __call__(self, traces: int, total: int | None, trace_bytes: int) -> None:
        now = time.monotonic()
        if not traces:  # a pipeline begins
            self._started = now
        if now < self._due:
            return
        self._due, pace = now + self._interval, ""
        if traces and now > self._started:
            rate = traces / (now - self._started)
            pace = f"{byte_size(rate * trace_bytes)}/s"
            if total:
                pace += f", {timedelta(seconds=round(max(total - traces, 0) / rate))} left"
        self._show(_Status(traces, total, pace))


class _Bar:
    def __init__(self, name: str, stack: ExitStack) -> None:
        self._name = name
        self._stack = stack
        self._bar: rich.progress.Progress | None = None

    def __call__(self, status: _Status) -> None:
        bar = self._bar = self._bar or self._start()
        words = status.pace if bar.console.width < _NARROW else f"{status.count}  {status.pace}"
        bar.update(bar.task_ids[0], total=status.total, completed=status.traces, words=words)

    def _start(self) -> rich.progress.Progress:
        from rich import progress
        from rich.console import Console

        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=None),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[words]}"),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=5,
        )
        bar.add_task(self._name, total=None, words="")
        return self._stack.enter_context(bar)
