"""Signs that the times in a file's headers were not stored by a mute of ours."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.arrays import Floats, Samples
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.grouping import run_starts
from jobrunner.traces.record import Traces

_LOUD = 0.25
"""A muted zone with this share of the energy that follows it was never muted."""


def doubts(
    traces: Traces, muted: Samples, axis: TimeAxis, on_ms: Floats, off_ms: Floats, has_start: bool
) -> Iterator[tuple[int, str]]:
    """Yield the number of each record whose stored times are doubtful, with the reason.

    `muted` is what the times leave. With `has_start`, the headers have a word for the start of a
    mute, which ours never sets.
    """
    headers, numbers = traces.headers, traces.record_numbers
    timed = traces.live & (np.isfinite(on_ms) | np.isfinite(off_ms))
    starts = run_starts(numbers)

    def totals(values: NDArray[Any]) -> Floats:
        return np.add.reduceat(np.where(timed, values, 0.0), starts)

    def varies(values: NDArray[Any]) -> NDArray[np.bool_]:
        highest = np.maximum.reduceat(np.where(timed, values, -np.inf), starts)
        return np.asarray(highest > np.minimum.reduceat(np.where(timed, values, np.inf), starts))

    has_both = totals(has_start & (headers.real("muts") > np.maximum(headers.real("delrt"), 0))) > 0
    is_costly = totals(_energies(traces.samples)) > 2 * totals(_energies(muted))
    is_level = varies(headers["DstSgn"]) & ~varies(on_ms)
    for record in np.flatnonzero(has_both | is_costly | is_level):
        number = int(numbers[starts[record]])
        if has_both[record]:
            yield number, "the mute's start (muts) holds a time too"
        elif is_costly[record]:
            yield number, "they take out most of the energy"
        elif _is_loud(traces.samples[rows := timed & (numbers == number)], axis, on_ms[rows][0]):
            yield number, "they are the same at every offset, and the zone before them is not quiet"


def _is_loud(samples: Samples, axis: TimeAxis, time_ms: float) -> bool:
    """Tell whether the zone before a time is about as loud as the same length after it."""
    count = max(axis.window(None, time_ms).stop - 1, 0) if math.isfinite(time_ms) else 0
    zone, following = samples[:, :count], samples[:, count : 2 * count]
    return bool(_energies(zone).sum() > _LOUD * _energies(following).sum())


def _energies(samples: Samples) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        energies = np.vecdot(samples, samples).astype(np.float64)
    return np.where(np.isfinite(energies), energies, 0.0)
