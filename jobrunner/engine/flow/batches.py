"""Re-cutting the batches that flow between steps: into whole records, and into matching pairs."""

from __future__ import annotations

import pickle
import tempfile
from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import IO

import numpy as np

from jobrunner.errors import StartjobError
from jobrunner.traces.record import Traces, WholeRecords

Batch = tuple[Traces, ...]
"""The same run of traces from each of a step's inputs."""

BACKLOG_IN_MEMORY = 32 * 2**20
_SPILL_FILE_BYTES = 256 * 2**20


def cut(batch: Batch, rows: list[int]) -> Iterator[Batch]:
    """Cut a batch at these rows, and leave out the empty pieces."""
    count = len(batch[0])
    for start, stop in pairwise([0, *rows, count]):
        if stop - start == count:
            yield batch
        elif stop > start:
            yield tuple(traces.take(slice(start, stop)) for traces in batch)


def group_starts(traces: Traces, group: int) -> list[int]:
    """Find the rows at which a record, or a group of so many records, begins."""
    begins = (traces.trace_numbers == 1) & ((traces.record_numbers - 1) % group == 0)
    starts: list[int] = np.flatnonzero(begins).tolist()
    return starts


class Gatherer:
    """Holds back the last record, or group of records, until the next one shows it is whole."""

    def __init__(self, group: int) -> None:
        self._group = group
        self._held: list[Batch] = []

    @property
    def held_traces(self) -> int:
        """How many traces wait for the rest of their record."""
        return sum(len(batch[0]) for batch in self._held)

    def push(self, batch: Batch) -> Iterator[Batch]:
        """Take a batch, and give back those records that are now known to be whole."""
        if self._group == 1 and isinstance(batch[0], WholeRecords):
            yield from self.drain()
            yield batch
            return
        starts = group_starts(batch[0], self._group)
        if not starts:
            self._held.append(batch)
            return
        pieces = list(cut(batch, [starts[0], starts[-1]]))
        if starts[0]:
            self._held.append(pieces.pop(0))
        yield from self.drain()
        self._held.append(pieces.pop())
        yield from pieces

    def drain(self) -> Iterator[Batch]:
        """Give back the record that is held."""
        held, self._held = self._held, []
        if held:
            yield tuple(Traces.concatenate(parts) for parts in zip(*held, strict=True))


class Backlog:
    """Traces that wait for a lagging branch: in memory up to a limit, then in temporary files."""

    def __init__(self) -> None:
        self.traces = 0
        self._waiting: deque[Traces | tuple[IO[bytes], int]] = deque()
        self._bytes_in_memory = 0
        self._spill: IO[bytes] | None = None

    def append(self, traces: Traces) -> None:
        """Add a batch at the end."""
        self.traces += len(traces)
        if self._bytes_in_memory < BACKLOG_IN_MEMORY:
            self._bytes_in_memory += _size(traces)
            self._waiting.append(traces)
            return
        # A file goes when its last batch is taken, so a steady lag does not fill the disk.
        if self._spill is None or self._spill.seek(0, 2) > _SPILL_FILE_BYTES:
            self._spill = tempfile.TemporaryFile()  # noqa: SIM115
        self._waiting.append((self._spill, self._spill.tell()))
        pickle.dump(traces, self._spill, pickle.HIGHEST_PROTOCOL)

    def first(self) -> Traces:
        """Return the oldest batch, and leave it waiting."""
        head = self._waiting[0]
        if not isinstance(head, Traces):
            file, offset = head
            file.seek(offset)
            loaded: Traces = pickle.load(file)
            self._waiting[0] = head = loaded
            self._bytes_in_memory += _size(head)
        return head

    def take(self, count: int) -> Traces:
        """Take so many traces from the oldest batch."""
        head = self.first()
        taken, rest = head.take(slice(count)), head.take(slice(count, None))
        self._waiting.popleft()
        if len(rest):
            self._waiting.appendleft(rest)
        self.traces -= count
        self._bytes_in_memory -= _size(taken)
        return taken


def _size(traces: Traces) -> int:
    return traces.samples.nbytes + traces.headers.raw.nbytes


class Pairing:
    """Matches two streams trace for trace, whichever runs ahead."""

    def __init__(self) -> None:
        self.backlogs = (Backlog(), Backlog())
        self._ended: set[int] = set()

    def push(self, port: int, traces: Traces) -> Iterator[Batch]:
        """Take a batch of one input, and give back the traces that both now have."""
        self.backlogs[port].append(traces)
        while all(backlog.traces for backlog in self.backlogs):
            count = min(len(backlog.first()) for backlog in self.backlogs)
            first, second = (backlog.take(count) for backlog in self.backlogs)
            if (differ := first.record_numbers != second.record_numbers).any():
                record = min(first.record_numbers[differ][0], second.record_numbers[differ][0])
                raise StartjobError(
                    f"its two inputs must have the same traces, but record {record} is longer "
                    "in one than in the other"
                )
            yield first, second
        self._refuse_excess()

    def end(self, port: int) -> None:
        """Note that one input has ended, and refuse any traces that the other has left."""
        self._ended.add(port)
        self._refuse_excess()

    def _refuse_excess(self) -> None:
        for port in self._ended:
            if (other := self.backlogs[1 - port]).traces:
                traces, which = other.first(), ("first", "second")[port]
                raise StartjobError(
                    f"its two inputs must have the same traces, but the {which} "
                    f"ends before record {traces.record_numbers[0]}, trace "
                    f"{traces.trace_numbers[0]} of the other"
                )
