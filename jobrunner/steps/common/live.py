"""Changing the live traces, while dead and auxiliary ones pass."""

from __future__ import annotations

from collections.abc import Callable

from jobrunner.traces.arrays import Samples
from jobrunner.traces.record import Traces


def change_live(traces: Traces, change: Callable[[Traces], Samples]) -> Traces:
    """Return the traces with new samples for the live ones."""
    live = traces.live
    if live.all():
        return traces.with_samples(change(traces))
    samples = traces.samples.copy()
    if live.any():
        samples[live] = change(traces.take(live))
    return traces.with_samples(samples)
