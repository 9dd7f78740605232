"""Finding the post-stack grid that inline and crossline numbers describe."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.arrays import Numbers
from jobrunner.traces.headers import Headers
from jobrunner.traces.layout import Layout
from jobrunner.traces.stream import Grid
from jobrunner.traces.words import SEGY_SLOTS

LARGEST_LINE_NUMBER = 2**23
"""Beyond this, the bytes more likely hold a float or a coordinate."""

_ACROSS = {"LinInd": "DphInd", "DphInd": "LinInd"}
_MAX_CELLS_PER_TRACE = 100


def changes(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell for each trace but the first whether its value differs from the one before."""
    return np.asarray(values[1:] != values[:-1])


def with_crosslines(layout: Layout) -> Layout:
    """Return the layout in which DphInd is the crossline number rather than the CDP."""
    if not layout.numbered_bytes or "DphInd" in layout.mapped:
        return layout
    return replace(layout, slots={**layout.slots, "DphInd": SEGY_SLOTS["xline"]})


def line_word(headers: Headers) -> str | None:
    """Return the word that numbers the lines, if a file's first traces lie on a grid."""
    word = min(_ACROSS, key=lambda each: np.count_nonzero(changes(headers[each])))
    lines, positions = headers[word], headers[_ACROSS[word]]
    new_line = changes(lines)
    if new_line.all() or not lines.any() or not _is_ordered(lines, positions):
        return None
    # One shot into a patch of receivers fills a grid too, but with offsets and one record number.
    # Dead traces may be mere filling, with neither.
    live = ~headers.dead | headers.dead.all()
    records, offsets = headers["PrRcNm"][live], headers["DstSgn"][live]
    new_shot = changes(records)
    shots = records.any() and 2 * np.count_nonzero(new_shot) < len(records)
    if shots and changes(offsets).any() and not np.array_equal(new_shot, changes(lines[live])):
        return None
    return word


def _is_ordered(lines: NDArray[Any], positions: NDArray[Any]) -> bool:
    """The lines all run one way, and so do the traces within each."""
    if not all(np.all(abs(each) < LARGEST_LINE_NUMBER) for each in (lines, positions)):
        return False
    line_steps, steps = np.sign(np.diff(lines)), np.sign(np.diff(positions))
    within = line_steps == 0
    turns = within[1:] & within[:-1] & changes(steps)
    both_ways = (line_steps > 0).any() and (line_steps < 0).any()
    return not (both_ways or turns.any() or (steps[within] == 0).any())


class _Extent:
    """The evenly spaced values that take in all those seen."""

    def __init__(self, first: int) -> None:
        self.first = self.low = self.high = first
        self.step = 0

    def add(self, values: Numbers) -> None:
        """Take in more values."""
        self.low, self.high = min(self.low, int(values.min())), max(self.high, int(values.max()))
        self.step = math.gcd(self.step, int(np.gcd.reduce(values - self.first)))

    def values(self, descending: bool) -> range:
        """Return them from end to end."""
        ascending = range(self.low, self.high + 1, self.step or 1)
        return ascending[::-1] if descending else ascending


class GridFinder:
    """Takes every header of a file in order, and keeps only sums."""

    def __init__(self, record_word: str, *, angles: bool = False) -> None:
        """With `angles`, the coordinates are no lengths, and give no spacing."""
        self._angles = angles
        self._words = record_word, _ACROSS[record_word]
        self._valid = True
        self._traces = 0
        self._extents: list[_Extent] = []
        self._previous = np.empty((3, 0), np.int64)
        self._line_directions: set[int] = set()
        self._direction = 0
        # The normal equations of a plane through the coordinates.
        self._normal, self._moments = np.zeros((3, 3)), np.zeros((3, 2))

    def add(self, headers: Headers, record_numbers: Numbers) -> None:
        """Take the next headers."""
        numbers = np.array([headers[word] for word in self._words])
        self._valid = self._valid and bool(np.all(abs(numbers) < LARGEST_LINE_NUMBER))
        if not self._valid:
            return
        numbers = numbers.astype(np.int64)
        joined = np.hstack([self._previous, np.vstack([numbers, record_numbers])])
        self._previous = joined[:, -2:]
        lines, positions, records = joined
        new_line = changes(lines)
        self._line_directions |= set(np.sign(np.diff(lines)[new_line]).tolist())
        self._direction = self._direction or int(np.diff(positions)[~new_line][:1].sum())
        self._valid = (
            _is_ordered(lines, positions)
            and np.array_equal(new_line, changes(records))
            and len(self._line_directions) < 2
        )
        self._traces += len(headers)
        self._extents = self._extents or [_Extent(int(first)) for first in numbers[:, 0]]
        for extent, values in zip(self._extents, numbers, strict=True):
            extent.add(values)
        self._add_coordinates(headers, numbers)

    def grid(self) -> Grid | None:
        """Return the grid that all the headers lie on, if there is one."""
        if not self._valid or not self._traces:
            return None
        lines = self._extents[0].values(descending=-1 in self._line_directions)
        positions = self._extents[1].values(descending=self._direction < 0)
        if len(lines) * len(positions) > _MAX_CELLS_PER_TRACE * self._traces:
            return None
        if not self._normal.any():
            return Grid(*self._words, lines, positions)
        # From header values, counted from the first trace's, to indices.
        line_shift = lines.start - self._extents[0].first
        position_shift = positions.start - self._extents[1].first
        to_indices = [[1, line_shift, position_shift], [0, lines.step, 0], [0, 0, positions.step]]
        x, y = (to_indices @ np.linalg.lstsq(self._normal, self._moments)[0]).T.tolist()
        spacings = [
            _three_digits(math.hypot(x[axis], y[axis]))
            if len(values) > 1 and not self._angles
            else None
            for axis, values in ((1, lines), (2, positions))
        ]
        plane = (x[0], x[1], x[2]), (y[0], y[1], y[2])
        return Grid(*self._words, lines, positions, spacings[0], spacings[1], plane)

    def _add_coordinates(self, headers: Headers, numbers: Numbers) -> None:
        if "CDPBCX" in headers.layout.private:
            return
        values = np.array([headers["midpoint_x"], headers["midpoint_y"]])
        known = values.any(axis=0) & np.isfinite(values).all(axis=0)
        firsts = [[extent.first] for extent in self._extents]
        terms = np.vstack([np.ones(len(headers)), numbers - firsts])[:, known]
        self._normal += np.einsum("it,jt->ij", terms, terms)
        self._moments += np.einsum("it,jt->ij", terms, values[:, known])


def _three_digits(spacing: float) -> float | None:
    """None for what is only the fit's rounding, as where all traces have one position."""
    return float(f"{spacing:.3g}") if spacing > 1e-4 else None
