"""Totals over a moving window of lines, at three additions a line however wide the window is.

The lines are cut into blocks as long as the window, so every window is the tail of one block and
the head of the next. Nothing is subtracted, so a huge sample leaves no trace once it has passed.
The blocks count from the volume's first line: the order of the additions, and so every bit of
the result, is the same wherever a worker starts.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from jobrunner.errors import RunError
from jobrunner.steps.stat3d.mean import Totals
from jobrunner.steps.stat3d.volume import VolumeLine


@dataclass(frozen=True)
class WindowedLine:
    """Holds a line, and the totals of its window in one or two parts."""

    line: VolumeLine
    parts: tuple[Totals, ...]

    def totals(self) -> Totals:
        """Add the parts together."""
        return sum(self.parts[1:], self.parts[0])


class LineWindow:
    """Moves along the lines of a volume, and gives each with the totals of its window."""

    def __init__(self, half: int, every_line_of: int | None = None) -> None:
        """With `every_line_of`, a volume's number of lines, those with no record come out too."""
        self._half = half
        self._every_line_of = every_line_of
        self._latest: VolumeLine | None = None
        self._waiting: deque[VolumeLine] = deque()
        self._block = -1
        self._members: list[tuple[int, Totals]] = []
        self._head: Totals | None = None
        self._tails: deque[tuple[int, Totals]] = deque()

    def push(self, prepared: tuple[VolumeLine, Totals]) -> Iterator[WindowedLine]:
        """Take the next line, and yield those whose windows are now complete."""
        line, totals = prepared
        if self._latest is not None and line.index <= self._latest.index:
            raise RunError(
                f"record {line.record_number} is out of order in the post-stack grid; "
                "sort the file by inline or by crossline"
            )
        self._queue_absent_lines(line.index, line)
        self._waiting.append(line)
        self._latest = line
        yield from self._release(line.index - self._half - 1)
        self._enter_block_of(line.index)
        self._members.append((line.index, totals))
        self._head = totals if self._head is None else self._head + totals
        yield from self._release(line.index - self._half)

    def drain(self) -> Iterator[WindowedLine]:
        """Yield the lines that are still waiting."""
        if self._latest is not None and self._every_line_of is not None:
            self._queue_absent_lines(self._every_line_of, self._latest)
        if self._waiting:
            yield from self._release(self._waiting[-1].index)

    def _queue_absent_lines(self, stop: int, nearby: VolumeLine) -> None:
        if self._every_line_of is not None:
            start = 0 if self._latest is None else self._latest.index + 1
            self._waiting.extend(nearby.absent(index) for index in range(start, stop))

    def _release(self, last: int) -> Iterator[WindowedLine]:
        while self._waiting and self._waiting[0].index <= last:
            line = self._waiting.popleft()
            self._enter_block_of(line.index + self._half)
            while self._tails and self._tails[0][0] < line.index - self._half:
                self._tails.popleft()
            parts = (self._tails[0][1] if self._tails else None, self._head)
            if any(parts):
                yield WindowedLine(line, tuple(filter(None, parts)))

    def _enter_block_of(self, index: int) -> None:
        block = index // (2 * self._half + 1)
        if block == self._block:
            return
        self._block, self._head = block, None
        self._tails.clear()
        while self._members:
            start, totals = self._members.pop()
            self._tails.appendleft((start, totals + self._tails[0][1] if self._tails else totals))
