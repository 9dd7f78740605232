"""Where a record's traces lie, in stretches that can each be filtered as one line."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import ParameterError
from jobrunner.steps.common.spreads import receiver_lines
from jobrunner.traces.arrays import Floats
from jobrunner.traces.record import Record

NO_SPACING = (
    "the offsets (DstSgn) are all the same, so they give no trace spacing; "
    "set them first with compute or geometry, or give spacing"
)

_LONGEST_GAP = 4.5
_LONGEST_SOURCE_GAP = 1.25
"""Both in spacings. The two sides of a source gap seldom share a grid."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """Holds a run of usable traces with no wide gap, in the order of their positions."""

    rows: NDArray[np.intp]
    positions: Floats
    spacing: float

    @property
    def places(self) -> int:
        """Count the even steps that it spans, with both ends."""
        return round(float(self.positions[-1] - self.positions[0]) / self.spacing) + 1


def stretches_of(
    record: Record, usable: NDArray[np.bool_], spacing: float | None
) -> Iterator[Stretch]:
    """Place the usable traces `spacing` apart as they come or, by default, at their offsets."""
    if spacing:
        rows = np.flatnonzero(~record.headers.auxiliary)
        places = np.flatnonzero(usable[rows])
        yield from _split(rows[places], places.astype(np.float64) * spacing, spacing)
        return
    offsets = record.headers["DstSgn"].astype(np.float64)
    for line in receiver_lines(record, offsets):
        rows = line[usable[line]]
        if len(rows) < 2:
            yield from _split(rows, offsets[rows], 1)
            continue
        positions = _signed(offsets[rows])
        order = np.argsort(positions, kind="stable")
        yield from _split(rows[order], positions[order], _usual_step(positions))


def _signed(offsets: Floats) -> Floats:
    """Give signs to the distances of a split spread, which fall and then grow."""
    nearest, steps = int(offsets.argmin()), np.diff(offsets)
    before, after = steps[:nearest], steps[nearest:]
    if offsets[nearest] < 0 or not (len(before) and len(after)):
        return offsets
    if (before > 0).any() or (after < 0).any():
        return offsets
    # The nearest trace belongs to the side whose step it continues.
    first_positive = nearest + (-before[-1] > after[0])
    return np.where(np.arange(len(offsets)) < first_positive, -offsets, offsets)


def _usual_step(positions: Floats) -> float:
    """Average the steps near the median one, which undoes the rounding of offsets."""
    steps = np.diff(np.unique(positions))
    if not len(steps):
        raise ParameterError("spacing", NO_SPACING)
    median = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps - median) <= median / 2].mean())


def _split(rows: NDArray[np.intp], positions: Floats, spacing: float) -> Iterator[Stretch]:
    at_source = (positions[:-1] < 0) & (positions[1:] >= 0)
    longest = np.where(at_source, _LONGEST_SOURCE_GAP, _LONGEST_GAP) * spacing
    for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(positions) > longest) + 1):
        if len(part):
            yield Stretch(rows[part], positions[part], spacing)
