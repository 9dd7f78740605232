"""Cuts a pipeline into ranges of records that workers can run apart, to the same result."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from itertools import pairwise

import numpy as np

from jobrunner.engine.files import Files
from jobrunner.engine.flow.wiring import Part
from jobrunner.engine.planning.halves import is_storing
from jobrunner.engine.planning.stage import Stage
from jobrunner.steps.base import Sink, Source, Sweep
from jobrunner.traces.arrays import Numbers

PART_BYTES = 2**30
"""No part is much larger, so that little is lost with a worker."""
PARTS_PER_WORKER = 2


class UnsplittableError(Exception):
    """Says why a pipeline must run in one piece."""


class OneRecordError(UnsplittableError):
    """Says that a pipeline has nothing to share out."""


class Splitter:
    """Splits a pipeline. Making one raises `UnsplittableError` if it cannot be split.

    A cut is a count of source records. Each step's plan says how many of its own records come
    before that cut, which gives every step its share without a trace being read.
    """

    def __init__(self, stages: list[Stage], files: Files) -> None:
        for stage in stages:
            if reason := _obstacle(stage, files):
                raise UnsplittableError(f"{stage.title}: {reason}")
        self._stages = stages
        self._sizes = _source_sizes(stages)
        self._records = len(self._sizes)
        self._counts = cache(self._count_records)
        if len(self.parts(workers=1)) < 2:
            raise OneRecordError("it has no two records that can be processed apart")

    def parts(self, workers: int) -> list[Part]:
        """Cut the pipeline into a few parts for each worker, of about the same size."""
        ends = np.cumsum(self._sizes)
        size = int(ends[-1]) * 4 * self._stages[0].plan.output.axis.samples
        count = min(max(PARTS_PER_WORKER * workers, size // PART_BYTES), self._records)
        even = np.searchsorted(ends, ends[-1] * np.arange(1, count) / count) + 1
        wanted = np.minimum(even, self._records - 1).tolist()
        cuts = sorted(
            {0, *(self._first_cut(range(n, self._records)) for n in wanted), self._records}
        )
        return [self._part(number, *span) for number, span in enumerate(pairwise(cuts))]

    def _part(self, number: int, start: int, stop: int) -> Part:
        low, high = start, stop
        while not self._starts_early_enough(low, start):
            low = self._first_cut(range(low - 1, 0, -1), otherwise=0)
        while not self._ends_late_enough(high, stop):
            high = self._first_cut(range(high + 1, self._records))
        return Part(number, owned=self._between(start, stop), made=self._between(low, high))

    def _between(self, start: int, stop: int) -> dict[int, range]:
        before, through = self._counts(start), self._counts(stop)
        return {index: range(before[index] + 1, through[index] + 1) for index in before}

    def _count_records(self, cut: int) -> dict[int, int]:
        counts: dict[int, int] = {}
        for stage in self._stages:
            counts[stage.index] = _out(stage, counts[stage.counted_by]) if stage.sources else cut
        return counts

    def _first_cut(self, candidates: Iterable[int], otherwise: int | None = None) -> int:
        """Find the first cut that parts no group of records, and cuts a join's inputs alike."""
        for cut in candidates:
            counts = self._counts(cut)
            at_inputs = ((stage, {counts[i] for i in stage.sources}) for stage in self._stages)
            if all(len(at) < 2 and not sum(at) % stage.plan.group for stage, at in at_inputs):
                return cut
        return self._records if otherwise is None else otherwise

    def _starts_early_enough(self, low: int, start: int) -> bool:
        """Tell whether reading from cut `low` gives every step its right records from `start`."""
        totals, spoilt = self._counts(self._records), dict[int, int]()
        for stage in self._stages:
            spoilt[stage.index] = low
            if inputs := stage.sources:
                count = max(spoilt[each] for each in inputs)
                count += _neighbours(stage) if count else 0
                count = min(count + -count % stage.plan.group, totals[inputs[0]])
                spoilt[stage.index] = _out(stage, count)
        return all(spoilt[index] <= count for index, count in self._counts(start).items())

    def _ends_late_enough(self, high: int, stop: int) -> bool:
        """Tell whether reading up to cut `high` gives every step its right records to `stop`."""
        totals, sound = self._counts(self._records), dict[int, int]()
        for stage in self._stages:
            sound[stage.index] = high
            if inputs := stage.sources:
                count = min(sound[each] for each in inputs)
                if count < totals[inputs[0]]:
                    count = max(count - _neighbours(stage), 0)
                    count -= count % stage.plan.group
                sound[stage.index] = _out(stage, count)
        return high == self._records or all(sound[i] >= n for i, n in self._counts(stop).items())


def _obstacle(stage: Stage, files: Files) -> str | None:
    if stage.has_ended:
        return "its traces come from an outside program, which has run here"
    for (index, _), each in files.inputs.items():
        if index == stage.index and not each.seekable:
            return f"{each.name} is a pipe or is compressed, so it can only be read from its start"
    if isinstance(stage.plan, Sink):
        if not is_storing(stage) and files.is_stream(stage.plan.path):
            return "it writes to a pipe or device, which takes its bytes in order from one process"
        if stage.call.step.appends():
            return "it adds to the end of a file"
        return stage.plan.encoder.unsplittable
    if stage.plan.records_out(0) is None:
        return "only the run can tell which records come out of it"
    return None


def _source_sizes(stages: list[Stage]) -> Numbers:
    found = [s.plan.output.outline.sizes() for s in stages if isinstance(s.plan, Source)]
    known = [sizes for sizes in found if sizes is not None and len(sizes)]
    if len(known) < len(found):
        raise UnsplittableError("the records of its input cannot be counted beforehand")
    if len({len(sizes) for sizes in known}) > 1:
        raise UnsplittableError("its inputs have different numbers of records")
    return known[0]


def _out(stage: Stage, records: int) -> int:
    return stage.plan.records_out(records) or 0


def _neighbours(stage: Stage) -> int:
    return stage.plan.neighbours if isinstance(stage.plan, Sweep) else 0
