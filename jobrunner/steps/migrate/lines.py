"""Placing the traces of a stack along their line, or those of a cube along its lines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import Stored
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.stream import Stream

_COORDINATES = [f"{end}_{axis}" for end in ("midpoint", "source", "receiver") for axis in "xy"]
WORDS = ("cdp", "LinInd", "DphInd", "xline", "DstSgn", *_COORDINATES)
"""The words that placing needs."""

_STACK_FIRST = "migrate takes a stack, so put sort: [cdp, offset], nmo and stack before it"
_SPANNED = 10
"""Spacing is measured across so many traces, since coordinates are often rounded."""


@dataclass(frozen=True)
class StackLine:
    """Holds the live traces of one 2D line, in order along it."""

    rows: Numbers
    places: Numbers
    """How many spacings each lies from the first. There may be gaps."""


def find_lines(stream: Stream, stored: Stored, log: Log) -> list[StackLine]:
    """Sort the live traces into lines, or refuse traces that are not a stack."""
    live = np.flatnonzero(stored.live)
    if not len(live):
        return []
    records = np.searchsorted(stored.starts, live, side="right")
    grid, offsets = stream.outline.grid(), stored.columns["DstSgn"][live]
    numbers = stored.columns[grid.trace_word if grid else "cdp"][live].astype(np.int64)
    mixes_offsets = bool(np.diff(offsets)[np.diff(records) == 0].any())
    if grid is None and np.ptp(numbers) == 0 and len(live) > 1:
        if mixes_offsets:
            raise ParameterError((), f"these are gathers, with several offsets; {_STACK_FIRST}")
        log.warn(f"every trace's cdp is {numbers[0]}, so they are placed in their order")
        is_one_line = stored.sizes.max() == 1 or len(stored.sizes) == 1
        numbers = live if is_one_line else live - stored.starts[records - 1]
    is_one_line = grid is None and len(np.unique(numbers)) == len(numbers)
    if is_one_line and mixes_offsets and np.ptp(offsets) > 0:
        log.warn(f"the traces' offsets differ, as in a shot record; {_STACK_FIRST}")
    owners = np.zeros_like(records) if is_one_line else records
    order = np.lexsort((numbers, owners))
    steps = np.diff(numbers[order])[np.diff(owners[order]) == 0]
    if not is_one_line and (mixes_offsets or not steps.all() or not len(steps)):
        values, counts = np.unique(numbers, return_counts=True)
        shared = f"{counts.max()} traces share cdp {values[counts.argmax()]}"
        raise ParameterError((), f"{shared}; {_STACK_FIRST}")
    step = max(int(np.gcd.reduce(steps)), 1)
    parts = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
    if len(parts) > 1:
        log.note(f"each of the {len(parts):,} records is migrated by itself, as a 2D line")
    lines = [StackLine(live[part], (numbers[part] - numbers[part[0]]) // step) for part in parts]
    if missing := sum(int(line.places[-1]) + 1 - len(line.rows) for line in lines):
        log.note(f"{missing:,} missing or dead traces count as zeros")
    return lines


def stated_spacing(stream: Stream, stored: Stored, line: StackLine) -> float | None:
    """Find the distance between neighbouring traces from the coordinates or the line header."""
    spanned = min(_SPANNED, len(line.rows) - 1)
    if spanned and not stream.angular_coordinates:
        points = [stored.columns[word][line.rows] for word in _COORDINATES]
        midpoints, sources, receivers = np.reshape(points, (3, 2, -1))
        for each in (midpoints, (sources + receivers) / 2):
            distances = np.hypot(*(each[:, spanned:] - each[:, :-spanned]))
            spacing = np.median(distances / (line.places[spanned:] - line.places[:-spanned]))
            if spacing > 0:
                return float(f"{spacing:.4g}")
    return stream.trace_spacing or None
