"""Stacking the traces of a batch of records, with the headers that each stack gets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jobrunner.log import Log
from jobrunner.steps.common.offsets import with_unsigned_offsets
from jobrunner.steps.common.time_cut import warn_of_unforeseen_delays
from jobrunner.steps.stack.doubts import count_opposed_repeats, warn_of_components
from jobrunner.steps.stack.mean import stacked
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.delays import on_axis
from jobrunner.traces.headers import DELAY_SHIFT, Headers
from jobrunner.traces.record import Record, Traces

MIDPOINTS = ("midpoint_x", "midpoint_y")


@dataclass(frozen=True)
class Stacker:
    """Stacks traces that lie on `axis` onto `wanted`, which takes in all their delays."""

    axis: TimeAxis
    wanted: TimeAxis

    def each_record(self, traces: Traces, log: Log) -> Traces:
        """Make one trace of each record, at offset 0 and the mean midpoint."""
        if (auxiliary := traces.headers.auxiliary).any():
            log.count("auxiliary traces left out", int(auxiliary.sum()))
            traces = traces.take(~auxiliary)
        groups = np.unique(traces.record_numbers, return_inverse=True)[1]
        stack = self._stack(traces, groups, log)
        headers = with_unsigned_offsets(stack.headers.with_word("DstSgn", 0))
        midpoints = _midpoints(traces.headers)
        # A dead stack still lies somewhere, if any of its traces says where.
        used = traces.live | (~stack.live[groups] & np.any(midpoints, axis=0))
        counts = np.maximum(np.bincount(groups, used), 1)
        for word, values in zip(MIDPOINTS, midpoints, strict=True):
            headers = headers.with_word(word, np.bincount(groups, values * used) / counts)
        return stack.with_headers(headers)

    def by_word(self, word: str, record: Record, log: Log) -> Traces:
        """Make one trace of a record's traces that share a word, in the place of their first."""
        auxiliary = record.headers.auxiliary
        values = np.unique(record.headers[word], return_inverse=True)[1]
        labels = np.where(auxiliary, -1 - np.arange(len(record)), values)  # each stays by itself
        _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
        groups = np.argsort(np.argsort(firsts))[inverse]
        stack = self._stack(record, groups, log)
        if not auxiliary.any():
            return stack
        passed = on_axis(record.take(auxiliary), self.axis, self.wanted)
        samples, folds = stack.samples.copy(), stack.headers["FoldNm"].copy()
        samples[groups[auxiliary]] = passed.samples
        folds[groups[auxiliary]] = passed.headers["FoldNm"]
        return stack.with_samples(samples).with_headers(stack.headers.with_word("FoldNm", folds))

    def _stack(self, traces: Traces, groups: Numbers, log: Log) -> Traces:
        """Give each group the headers of its first live trace, and its fold."""
        warn_of_unforeseen_delays(traces, self.axis, self.wanted, log)
        traces = on_axis(traces, self.axis, self.wanted)
        if traces.delay_shifts_ms.any():
            log.warn("the delays differ by parts of a sample, so traces were moved to the nearest")
        count, live = int(groups.max(initial=-1)) + 1, traces.live
        folds = np.bincount(groups[live], minlength=count)
        if folds.any():
            log.extent("fold", folds[folds > 0].min(), folds.max())
        live_first = np.lexsort((~live, groups))
        firsts = live_first[np.searchsorted(groups[live_first], np.arange(count))]
        warn_of_components(traces.headers["trid"], firsts[groups], live, log)
        count_opposed_repeats(traces, groups, log)
        headers = traces.headers.take(firsts).with_word("FoldNm", folds)
        if DELAY_SHIFT in headers.implied:
            headers = headers.with_implied(DELAY_SHIFT, np.zeros(count))
        samples = stacked(traces.samples, np.where(live, groups, -1), count)
        return Traces(samples, headers, traces.record_numbers[firsts], traces.trace_numbers[firsts])


def _midpoints(headers: Headers) -> list[NDArray[np.float64]]:
    """Give x and y as stated or, where a trace states none, halfway from source to receiver."""
    stated = [headers[word] for word in MIDPOINTS]
    halfway = [(headers[f"source_{axis}"] + headers[f"receiver_{axis}"]) / 2 for axis in "xy"]
    unstated = (stated[0] == 0) & (stated[1] == 0)
    return [np.where(unstated, *each) for each in zip(halfway, stated, strict=True)]
