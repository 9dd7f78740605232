"""What a plan does to the records and traces of its input, declared once.

From this the engine works out the outline that later steps plan by, and where a job can be split
for workers. It also holds the step to the declaration while it runs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from jobrunner.errors import StartjobError
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.grouping import run_lengths
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Grid, Outline, Stream, unknown
from jobrunner.wording import plural

EVERY_RECORD = range(1, 2**62)


class BrokenShapeError(StartjobError):
    """A step made other records or traces than its plan declared."""

    def __init__(self, what_happened: str) -> None:
        super().__init__(
            f"{what_happened}; the step is at fault, and its plan must declare another shape"
        )
        self.args = (what_happened,)


class Shape:
    """Declares how the traces that come out of a step relate to those that go in.

    Make one with `same_traces`, `fewer_traces`, `per_record` or `regrouped`.
    """

    grid: Callable[[], Grid | None] = staticmethod(unknown)
    """Finds the post-stack grid of the output, where the step knows of one."""

    @staticmethod
    def same_traces() -> Shape:
        """Declare that each trace keeps its place. Its samples, axis and headers may change."""
        return SAME_TRACES

    @staticmethod
    def fewer_traces(
        *,
        only: range | None = None,
        kept: Callable[[], Numbers | None] = unknown,
        grid: Callable[[], Grid | None] = unknown,
    ) -> Shape:
        """Declare that some traces are dropped, perhaps whole records, and the rest keep order.

        Where the plan can tell, `only` has the numbers of just those records that keep a trace, and
        `kept` counts the traces that stay of each input record.
        """
        return _FewerTraces(only, kept, grid)

    @staticmethod
    def per_record(
        records: int = 1,
        traces: int | Literal["same"] | None = None,
        *,
        only: range = EVERY_RECORD,
        grid: Callable[[], Grid | None] = unknown,
    ) -> Shape:
        """Declare that each record, or group of them, becomes so many records of so many traces.

        `traces` is "same" for as many as went in, and None if that varies. Records whose numbers
        are not in `only` give nothing.
        """
        return PerRecord(records, traces, only, grid)

    @staticmethod
    def regrouped(grid: Callable[[], Grid | None] = unknown) -> Shape:
        """Declare that only the run can tell what comes out, so the job is not split here."""
        return _Regrouped(grid)

    def sizes(self, before: Outline, group: int) -> Numbers | None:
        """Count the traces in each output record; None if only the run can tell."""
        return None

    def records_out(self, records: int, group: int) -> int | None:
        """Count the records that come of the first so many; None if only the run can tell."""
        return None

    def describe(self, output: Stream, before: Outline, group: int) -> Stream:
        """Give the output the outline that follows from that of the input."""
        return replace(output.with_other_traces(), outline=ShapedOutline(self, before, group))

    def check(self, given: Traces, made: Traces) -> None:
        """Raise `BrokenShapeError` unless `made` can come of `given` in this way."""


@dataclass(frozen=True, eq=False)
class ShapedOutline:
    """The outline of a step's output, as its shape derives it."""

    shape: Shape
    before: Outline
    group: int

    def sizes(self) -> Numbers | None:
        return self.shape.sizes(self.before, self.group)

    def grid(self) -> Grid | None:
        return self.shape.grid()


def record_count(outline: Outline) -> int | None:
    """Count a stream's records, which can be known even where their sizes are not."""
    if (sizes := outline.sizes()) is not None:
        return len(sizes)
    if isinstance(outline, ShapedOutline) and isinstance(outline.shape, PerRecord):
        before = record_count(outline.before)
        return None if before is None else outline.shape.records_out(before, outline.group)
    return None


@dataclass(frozen=True)
class _SameTraces(Shape):
    def records_out(self, records: int, group: int) -> int:
        return records

    def describe(self, output: Stream, before: Outline, group: int) -> Stream:
        return output

    def check(self, given: Traces, made: Traces) -> None:
        if len(made) != len(given):
            raise BrokenShapeError(
                f"it declares one trace for each trace, but made {len(made)} of {len(given)}"
            )
        if not same_numbers(made, given.record_numbers, given.trace_numbers):
            raise BrokenShapeError("it declares that each trace keeps its place, but moved some")


SAME_TRACES = _SameTraces()


@dataclass(frozen=True)
class _FewerTraces(Shape):
    only: range | None
    kept: Callable[[], Numbers | None]
    grid: Callable[[], Grid | None]

    def sizes(self, before: Outline, group: int) -> Numbers | None:
        kept = self.kept()
        return None if kept is None else kept[kept > 0]

    def records_out(self, records: int, group: int) -> int | None:
        if self.only is not None:
            return _count_through(self.only, records)
        kept = self.kept()
        return None if kept is None else int(np.count_nonzero(kept[:records]))

    def check(self, given: Traces, made: Traces) -> None:
        places, kept = places_of(given), places_of(made)
        if (np.diff(kept) <= 0).any() or not np.isin(kept, places).all():
            raise BrokenShapeError("it declares that it only drops traces, but added or moved some")


@dataclass(frozen=True)
class PerRecord(Shape):
    """Makes so many records of so many traces from each record; see `Shape.per_record`."""

    records: int
    traces: int | Literal["same"] | None
    only: range
    grid: Callable[[], Grid | None]

    def sizes(self, before: Outline, group: int) -> Numbers | None:
        if self.traces is None or (sizes := before.sizes()) is None:
            return None
        firsts = sizes[self.only.start - 1 : self.only.stop - 1 : group]
        each = firsts if self.traces == "same" else np.full_like(firsts, self.traces)
        return np.repeat(each, self.records)

    def records_out(self, records: int, group: int) -> int:
        return _count_through(self.only, records) // group * self.records

    def check(self, given: Traces, made: Traces) -> None:
        sizes = run_lengths(made.record_numbers)
        records = self.records * (int(given.record_numbers[0]) in self.only)
        if len(sizes) != records:
            declared = f"{records} {plural('record', records)}"
            raise BrokenShapeError(f"it declares {declared} here, but made {len(sizes)}")
        traces = run_lengths(given.record_numbers)[0] if self.traces == "same" else self.traces
        if traces is not None and len(wrong := sizes[sizes != traces]):
            declared = f"{traces} {plural('trace', traces)}"
            raise BrokenShapeError(f"it declares {declared} for this record, but made {wrong[0]}")


@dataclass(frozen=True)
class _Regrouped(Shape):
    grid: Callable[[], Grid | None]


def _count_through(numbers: range, last: int) -> int:
    return len(range(numbers.start, min(numbers.stop, last + 1)))


def places_of(traces: Traces) -> Numbers:
    """Give each trace one number that grows along the stream."""
    return (traces.record_numbers << 32) + traces.trace_numbers


def same_numbers(traces: Traces, record_numbers: Numbers, trace_numbers: Numbers) -> bool:
    """Tell whether the traces have just these record and trace numbers."""
    pairs = (traces.record_numbers, record_numbers), (traces.trace_numbers, trace_numbers)
    return all(have is want or np.array_equal(have, want) for have, want in pairs)
