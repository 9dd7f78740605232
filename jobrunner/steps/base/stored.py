"""What a step that needs the whole stream is given, and how it gives traces back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from jobrunner.log import Log
from jobrunner.steps.base.plans import Source
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.grouping import first_rows, numbers_at
from jobrunner.traces.headers import Column
from jobrunner.traces.record import Traces, WholeRecords, per_batch
from jobrunner.traces.stream import DerivedOutline, Grid, Stream, unknown
from jobrunner.traces.words import SEGY_HEADER_BYTES


@dataclass(frozen=True, eq=False)
class Stored:
    """A whole stream, with its index in memory and its traces on disk. Rows count from 0."""

    sizes: Numbers
    """The number of traces in each record."""
    live: NDArray[np.bool_]
    columns: Mapping[str, Column]
    """For each of the plan's `words`, one value per trace."""
    fetch: Callable[[Numbers], Traces]
    """Reads the traces in these rows, of which there is at least one. Any thread may call it."""

    def __len__(self) -> int:
        return len(self.live)

    @cached_property
    def starts(self) -> Numbers:
        """The first row of each record, and then the number of traces."""
        return first_rows(self.sizes)


def indexed_source(
    stream: Stream,
    sizes: Numbers,
    make: Callable[[Numbers, Log], Traces],
    *,
    grid: Callable[[], Grid | None] = unknown,
    batch_traces: int | None = None,
    is_cheap: bool = False,
) -> Source:
    """Make a source of records of these sizes, whose traces `make` gives for any rows.

    A batch holds whole records, unless one alone has more than `batch_traces`. If `make` only
    reads, say `is_cheap`: a later step that needs the whole stream then needs no copy.
    """
    starts = first_rows(sizes)

    def numbered(rows: Numbers, log: Log) -> Traces:
        return make(rows, log).renumbered(*numbers_at(starts, rows))

    def batch(start: int, stop: int, log: Log) -> Traces:
        made = numbered(np.arange(start, stop), log)
        whole = made.trace_numbers[0] == 1 and stop == starts[made.record_numbers[-1]]
        kind = WholeRecords if whole else Traces
        return kind(made.samples, made.headers, made.record_numbers, made.trace_numbers)

    def batches(records: range | None, log: Log) -> Iterator[Callable[[Log], Traces]]:
        wanted = starts if records is None else starts[records.start - 1 : records.stop]
        most = batch_traces or per_batch(SEGY_HEADER_BYTES + 4 * stream.axis.samples)
        return (partial(batch, *span) for span in _spans(wanted, most))

    return Source(
        output=replace(stream, outline=DerivedOutline(lambda: sizes, grid)),
        batches=batches,
        traces=int(starts[-1]),
        fetch=(lambda rows: numbered(rows, Log())) if is_cheap else None,
    )


def _spans(starts: Numbers, most: int) -> Iterator[tuple[int, int]]:
    """Cut the rows into spans of at most so many, at the starts of records where possible."""
    start = int(starts[0])
    while start < starts[-1]:
        stop = int(starts[np.searchsorted(starts, start + most, side="right") - 1])
        stop = stop if stop > start else start + most
        yield start, stop
        start = stop
