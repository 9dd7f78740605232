"""The stack step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from jobrunner.log import Log
from jobrunner.steps.base import (
    Chart,
    Context,
    HeaderWord,
    Line,
    Overview,
    Plan,
    Purpose,
    Shape,
    Source,
    Step,
    Stored,
    Transform,
    WholeStream,
    indexed_source,
    param,
)
from jobrunner.steps.base.input_checks import require_word
from jobrunner.steps.common.cubes import GRID_WORDS, LINE_WORDS, grid_of
from jobrunner.steps.stack.doubts import (
    SORT_FIRST,
    lack_of_sort,
    warn_of_mixed_places,
    warn_of_opposed_repeats,
)
from jobrunner.steps.stack.gathers import MIDPOINTS, Stacker
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.delays import spanning_axis
from jobrunner.traces.grouping import distinct, run_lengths
from jobrunner.traces.headers import Column
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import ANY_DOMAIN, Grid, Stream
from jobrunner.traces.words import describe


class Stack(Step):
    """Stack each record into one trace: CDP gathers into a section.

    At each time the stack is the mean of the live samples that are not zero, so mutes do not
    dim it. NaN and infinity are left out. A stack has the headers of its first live trace,
    with the fold in nhs, offset 0, and the mean midpoint. A trace that states no midpoint counts as
    halfway between its source and receiver.

    - A 2D line comes out as one record. A 3D survey, with iline and xline set, comes out as one
      record for each inline.
    - A record with no live trace gives a dead trace. Auxiliary traces are left out, and counted.
      So are the blank dead traces that filled USP's records, which a sort gathers under cdp 0.
    - With `by`, the traces of a record that share that word are stacked instead, and the records
      stay. To stack repeated blows, sort by shot point and then stack by channel. Only the fold is
      set, and auxiliary traces pass unchanged.
    """

    name = "stack"
    listed_under = Purpose.IMAGING
    example = "stack:"
    domains = ANY_DOMAIN

    by: HeaderWord | None = param(
        "Stack the traces of a record that share this word; default: the whole record", None
    )

    def plan(self, context: Context, *inputs: Stream) -> Plan:
        (stream,) = inputs
        require_word(stream, "by", self.by)
        stacker = Stacker(stream.axis, spanning_axis(stream))
        output = stream.with_one_delay(stacker.wanted).setting("FoldNm")
        if self.by:
            return Transform(
                output=output,
                shape=Shape.per_record(),
                sees="record",
                apply=partial(stacker.by_word, self.by),
                conclude=self._conclude,
            )

        is_sorted = stream.regrouping is not None and stream.key is not None
        if foreseen := lack_of_sort(stream):
            context.log.warn(foreseen)

        def condense(traces: Traces, log: Log) -> Traces:
            if not foreseen:
                warn_of_mixed_places(stream, traces, log)
            return stacker.each_record(_without_fillers(traces, log) if is_sorted else traces, log)

        output = output.setting("DstSgn").offering(*MIDPOINTS)
        return WholeStream(
            output=output.keyed_on(None, stacked=True),
            sees="record",
            condense=condense,
            words=("RecNum", *GRID_WORDS),
            resume=partial(_resume, output),
            conclude=self._conclude,
        )

    def _conclude(self, log: Log) -> None:
        warn_of_opposed_repeats(log)
        if log.extents.get("fold") != (1, 1):
            return
        if self.by:
            log.warn(
                f"nothing was stacked, since no two traces of a record share {describe(self.by)}; "
                "sort the traces that belong together into one record first"
            )
        else:
            log.warn(f"nothing was stacked, since no record has two live traces; {SORT_FIRST}")


def _without_fillers(traces: Traces, log: Log) -> Traces:
    """Drop the blank dead traces that filled USP's records, which a sort gathers under key 0."""
    words = np.array([traces.headers[word] for word in ("RecNum", "PrTrNm", "DstSgn")])
    if not (fillers := traces.headers.dead & ~words.any(axis=0)).any():
        return traces
    log.count("blank dead traces left out", int(fillers.sum()))
    return traces.take(~fillers)


def _resume(stream: Stream, stored: Stored, log: Log) -> Source:
    """Put the stacks into one record, or into one for each inline."""
    keys = stored.columns["RecNum"]
    if stream.key and (repeats := len(keys) - len(distinct(keys))):
        log.warn(
            f"the input looks unsorted, since {repeats:,} records repeat an earlier one's "
            f"{stream.key}; {SORT_FIRST}"
        )
    one_record = np.arange(len(stored)), run_lengths(np.zeros(len(stored), np.int64)), None
    order, sizes, grid = _by_inline(stream, stored.columns) or one_record
    key = "LinInd" if grid else None
    log.note(f"a record for each of {len(sizes):,} inlines" if grid else "a 2D line, as one record")

    def make(rows: Numbers, log: Log) -> Traces:
        return stored.fetch(order[rows]).keyed_on(key)

    output = stream.keyed_on(key, stacked=True)
    source = indexed_source(output, sizes, make, grid=lambda: grid, is_cheap=True)
    return replace(source, overview=Overview(_fold_chart, ("FoldNm",)))


def _by_inline(
    stream: Stream, columns: Mapping[str, Column]
) -> tuple[Numbers, Numbers, Grid] | None:
    """Give the order of the stacks, the size of each inline and the grid, if they form a cube."""
    inlines, crosslines = (columns[word] for word in LINE_WORDS)
    foreign = any(word in stream.layout.private and not stream.sets(word) for word in LINE_WORDS)
    covers_area = all(1 < len(distinct(each)) <= len(each) / 2 for each in (inlines, crosslines))
    if foreign or not covers_area:
        return None
    for order in (np.arange(len(inlines)), np.lexsort((crosslines, inlines))):
        sizes = run_lengths(inlines[order])
        grid = grid_of(columns, order, sizes, "LinInd", stream)
        if grid:
            return order, sizes, grid
    return None


def _fold_chart(columns: Mapping[str, Column]) -> list[Chart]:
    folds = columns["FoldNm"]
    return [
        Chart(
            "Fold",
            "trace of the stack",
            "live traces",
            [Line("", np.arange(len(folds)) + 1, folds)],
        )
    ]
