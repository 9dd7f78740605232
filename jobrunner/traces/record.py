"""Traces in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.arrays import Numbers, Samples
from jobrunner.traces.grouping import run_slices
from jobrunner.traces.headers import DELAY_SHIFT, Column, Headers, Rows

POSITIONS = ("record", "trace")
"""What formulas and tables call a trace's position in the stream, unless a job sets such words."""

BATCH_BYTES = 6_000_000
"""About how much a source hands on at once: enough to hide Python, little enough for the cache."""


def per_batch(item_bytes: int) -> int:
    """Count the traces or records of this size that make a batch; at least one."""
    return max(BATCH_BYTES // item_bytes, 1)


@dataclass(frozen=True, eq=False)
class Traces:
    """Consecutive traces of a stream: many small records, or a piece of a huge one.

    Branches and threads share these, so nobody changes the arrays in place.
    """

    samples: Samples
    """float32, traces by samples."""
    headers: Headers
    record_numbers: Numbers
    """For each trace, its record's position in the stream, from 1."""
    trace_numbers: Numbers
    """For each trace, its position in its record, from 1."""

    @staticmethod
    def concatenate(parts: Sequence[Traces]) -> Traces:
        """Join runs of traces end to end."""
        if len(parts) == 1:
            return parts[0]
        return Traces(
            np.concatenate([part.samples for part in parts]),
            Headers.concatenate([part.headers for part in parts]),
            np.concatenate([part.record_numbers for part in parts]),
            np.concatenate([part.trace_numbers for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def live(self) -> NDArray[np.bool_]:
        """Which traces hold seismic data: those that are not dead, dummy or auxiliary."""
        return self.headers.live

    @property
    def delay_shifts_ms(self) -> NDArray[np.float64]:
        """How much later than the stream's time axis each trace starts; mostly 0."""
        return np.asarray(self.headers.implied.get(DELAY_SHIFT, np.zeros(len(self))), np.float64)

    def describe(self, row: int) -> str:
        """Name one trace for a message, as in "record 3, trace 17"."""
        return f"record {self.record_numbers[row]}, trace {self.trace_numbers[row]}"

    def column(self, name: str) -> Column:
        """Return a header word, or for one of `POSITIONS` each trace's position."""
        if name.lower() in POSITIONS and name not in self.headers:
            return (self.record_numbers, self.trace_numbers)[POSITIONS.index(name.lower())]
        return self.headers[name]

    def with_killed(self, rows: NDArray[np.bool_]) -> Self:
        """Return the traces with these ones zeroed and marked dead."""
        samples = np.where(rows[:, None], np.float32(0), self.samples)
        headers = self.headers.with_dead(rows | self.headers.dead)
        return replace(self, samples=samples, headers=headers)

    def with_samples(self, samples: NDArray[np.floating]) -> Self:
        """Return a copy with other samples."""
        return replace(self, samples=np.ascontiguousarray(samples, np.float32))

    def with_headers(self, headers: Headers) -> Self:
        """Return a copy with other headers."""
        return replace(self, headers=headers)

    def renumbered(self, record_numbers: Numbers, trace_numbers: Numbers) -> Traces:
        """Return the traces at new positions in the stream, which TrcNum follows."""
        headers = self.headers.with_implied("TrcNum", trace_numbers)
        return Traces(self.samples, headers, record_numbers, trace_numbers)

    def keyed_on(self, word: str | None) -> Self:
        """Return the traces with this word's values as RecNum; with None, their records' positions.

        A step calls this on each batch if its plan calls `Stream.keyed_on`.
        """
        keys = self.record_numbers if word is None else self.headers[word]
        return self.with_headers(self.headers.without_word("RecNum").with_implied("RecNum", keys))

    def take(self, rows: Rows) -> Traces:
        """Return the traces of these rows."""
        return Traces(
            self.samples[rows],
            self.headers.take(rows),
            self.record_numbers[rows],
            self.trace_numbers[rows],
        )

    def records(self) -> Iterator[Record]:
        """Yield each record, or as much of it as is here."""
        for part in map(self.take, run_slices(self.record_numbers)):
            yield Record(part.samples, part.headers, part.record_numbers, part.trace_numbers)


@dataclass(frozen=True, eq=False)
class WholeRecords(Traces):
    """Traces that a source knows to hold no partial record, so that none need be waited for."""


@dataclass(frozen=True, eq=False)
class Record(WholeRecords):
    """One whole record: a shot, a CDP gather, a line of a cube."""

    @classmethod
    def of(cls, samples: Samples, headers: Headers, number: int) -> Record:
        """Return a record at this position in the stream."""
        count = len(samples)
        traces = Traces(samples, headers, np.full(count, number), np.arange(1, count + 1))
        headers = traces.renumbered(traces.record_numbers, traces.trace_numbers).headers
        return cls(samples, headers, traces.record_numbers, traces.trace_numbers)

    @property
    def number(self) -> int:
        """Its position in the stream, from 1."""
        return int(self.record_numbers[0])


class Numbering:
    """Counts records and traces across batches. A record is a run of one value of the key."""

    def __init__(self, records_before: int = 0) -> None:
        self._record = records_before
        self._trace = 0
        self._key: object = None

    def advance(self, keys: NDArray[np.number]) -> tuple[Numbers, Numbers]:
        """Return the record and trace numbers of the next traces; there must be at least one."""
        starts = np.empty(len(keys), bool)
        starts[0] = self._key is None or keys[0] != self._key
        starts[1:] = keys[1:] != keys[:-1]
        rows = np.arange(len(keys))
        records = self._record + np.cumsum(starts)
        traces = rows + 1 - np.maximum.accumulate(np.where(starts, rows, -self._trace))
        self._record, self._trace, self._key = int(records[-1]), int(traces[-1]), keys[-1]
        return records, traces
