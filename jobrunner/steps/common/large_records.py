"""Working through records that are too large to hold, such as a whole 2D line."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from jobrunner.log import Log
from jobrunner.steps.base import Source, indexed_source
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.grouping import first_rows, numbers_at, run_slices
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream

LARGE_BYTES = 16 * 2**20
_MOST_RECORDS = 64
"""A survey of more is held a record at a time, since scratch would have to take all of it."""


def has_large_records(stream: Stream, records_of_each: int = 1) -> bool:
    """Tell whether a step had better fetch these records piece by piece than hold one.

    It does not depend on the machine, so that workers decide as their client did.
    """
    sizes = stream.outline.sizes()
    if sizes is None or not 0 < len(sizes) * records_of_each <= _MOST_RECORDS:
        return False
    return int(sizes.max()) * 4 * stream.axis.samples > LARGE_BYTES


def source_by_record(
    output: Stream,
    sizes: Numbers,
    make: Callable[[int, Numbers, Log], Traces],
    *,
    batch_traces: int | None = None,
    is_cheap: bool = False,
) -> Source:
    """Make an `indexed_source` whose `make` takes a record's number and some of its rows from 0."""
    starts = first_rows(sizes)

    def make_rows(rows: Numbers, log: Log) -> Traces:
        records, traces = numbers_at(starts, rows)
        return Traces.concatenate(
            [make(int(records[run.start]), traces[run] - 1, log) for run in run_slices(records)]
        )

    source = indexed_source(output, sizes, make_rows, batch_traces=batch_traces, is_cheap=is_cheap)
    # The plan's own outline says more than the sizes do: it knows the grid and the steps before.
    return replace(source, output=output)
