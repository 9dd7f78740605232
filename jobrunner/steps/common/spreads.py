"""The lines of receivers that a record holds."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.record import Record

_SHORTEST_LINE = 8


def receiver_lines(record: Record, offsets: NDArray[np.float64]) -> list[NDArray[np.intp]]:
    """Split a record's rows into lines: one for a 2D shot, and one for each cable of a 3D shot.

    Along a line the distance from the source falls and then grows, so a new line starts where it
    has a peak. Offsets that show no such pattern leave the record whole. Dead traces keep their
    places in a line, and auxiliary traces have none.
    """
    rows, live = np.flatnonzero(~record.headers.auxiliary), np.flatnonzero(record.live)
    distances = np.abs(offsets[live])
    steps = np.diff(distances)
    moving = np.flatnonzero(steps)
    turns = np.flatnonzero((steps[moving[:-1]] > 0) & (steps[moving[1:]] < 0))
    starts = []
    for rise, fall in zip(moving[turns], moving[turns + 1], strict=True):
        # The farthest trace belongs to the neighbour that it lies closer to.
        jumps_up = fall == rise + 1 and steps[rise] > -steps[fall]
        starts.append(fall if jumps_up or fall > rise + 1 else fall + 1)
    if any(stop - start < _SHORTEST_LINE for start, stop in pairwise([0, *starts, len(live)])):
        return [rows]
    return np.split(rows, np.searchsorted(rows, live[starts]))
