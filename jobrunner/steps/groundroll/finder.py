"""Find the ground roll in a spread, as a fan that opens from the source. No offsets are needed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jobrunner.steps.groundroll.arrivals import Times
from jobrunner.steps.groundroll.evidence import Decibels, Scene, earliest
from jobrunner.steps.groundroll.frames import Mask, Reals

_CHANCE_DB = (3, 1)
"""An excess counts from here up: in the first fit, and in the second."""
_WIDEST = 0.85
"""The share of the cells behind the first breaks that the second fit may take in."""
_DOUBT_DB = 1.7
"""Added for the trailing edge, so that a fan ends only where the traces are clearly quiet."""
_WIDER = 1.3
"""The factor by which the fan's slopes are opened out."""
_JOINING_DB = 7
"""A cell outside the fan, and joined to it, is taken in from this excess up."""
_LEAST_STRONG = 0.025
"""The count of strong cells that makes a fan ground roll, as a share of the record's cells."""
_LARGEST = (50, 300)
"""In frames and traces. Ground roll dies away, so a larger record must not dilute it."""


@dataclass(frozen=True, eq=False)
class Fan:
    """Says where the noise lies in a spread."""

    apex: int
    """The trace nearest the source, from 0."""
    first: Times
    last: Times
    """For each trace, the times at which the noise starts and ends."""

    def holds(self, count: int) -> Mask:
        """Mark the times inside the fan, as [trace, time], of `count` whole times from 0."""
        times = np.arange(count)
        return np.asarray((times >= self.first[:, None]) & (times <= self.last[:, None]))


class FanFit(NamedTuple):
    """Holds the fan that takes in the most evidence, in frames."""

    evidence: float
    tight: Fan
    wide: Fan
    """With a margin for what was too weak or too early to count."""


def find_fan(samples: Reals) -> Fan | None:
    """Find the fan, in samples; None if there is no ground roll. A sample of 0 is unknown."""
    scene = Scene(samples)
    contrast = scene.contrast(scene.arrived, quantile=0.35)
    if contrast is None:
        return None
    evidence, frames = scene.evidence(contrast.excess - _CHANCE_DB[0]), len(scene.present)
    # The loudest early trace is nearly always the source, unless the noise is weak.
    fit = _best_fan(evidence, scene.source)
    other = _best_fan(evidence, earliest(np.maximum(evidence, 0)))
    fit = other if other.evidence > 1.3 * fit.evidence else fit
    counted = fit.tight.holds(frames).T & scene.telling
    extent = [scene.present.any(axis=axis).sum() for axis in (1, 0)]
    if contrast.strong_cells(counted) <= _LEAST_STRONG * np.minimum(extent, _LARGEST).prod():
        return None

    # With the fan left out of the comparison, its weaker parts show too.
    fan = fit.wide
    if contrast := scene.contrast(scene.arrived & ~fan.holds(frames).T, quantile=0.5):
        wider = _best_fan(scene.evidence(contrast.excess - _CHANCE_DB[1]), fan.apex).wide
        # The signal is learned outside the fan, so it must not grow over nearly everything.
        if wider.holds(frames).T[scene.late].mean() <= _WIDEST:
            fan = wider
        grown = _grown(fan, scene.late & (contrast.excess > _JOINING_DB))
        if grown.holds(frames).T[scene.late].mean() <= _WIDEST:
            fan = grown
    # Away from the source the first break comes apart from the noise, and is spared.
    moveout = scene.onset - max(scene.onset.min() - 1, 0)
    after_break = np.minimum(scene.onset + 1, 1.5 * moveout - 0.7)
    return Fan(fan.apex, np.maximum(fan.first, after_break) * scene.hop, fan.last * scene.hop)


def _grown(fan: Fan, noisy: Mask) -> Fan:
    """Move the edges out over the noisy cells that join the fan, as those of ringing traces do."""
    from scipy import ndimage

    inside = fan.holds(len(noisy)).T
    joined = ndimage.binary_propagation(inside & noisy, np.ones((3, 3)), noisy)
    joined = ndimage.binary_dilation(joined & ~inside, np.ones((1, 5)))
    times = np.where(joined, np.arange(len(noisy))[:, None], np.nan)
    first, last = np.fmin.reduce(times) - 1, np.fmax.reduce(times) + 1
    return Fan(fan.apex, np.fmin(fan.first, first), np.fmax(fan.last, last))


def _best_fan(evidence: Decibels, apex: int) -> FanFit:
    """Fit two straight edges on each side of the apex, from a table of starts and slopes."""
    frames, traces = evidence.shape
    sums = np.pad(np.cumsum(evidence, axis=0), [(1, 0), (0, 0)])
    starts = np.unique(np.r_[-2:1, np.geomspace(1, frames, 12).round()])
    slopes = np.geomspace(1 / traces, frames, 28)
    edges, gain = np.zeros((4, traces)), 0.0
    for side in (np.arange(apex), np.arange(apex, traces)):
        away = np.abs(side - apex)
        lines = starts[:, None, None] + slopes[:, None] * away
        ends = np.clip(lines + 0.5, 0, frames).astype(int)
        above = sums[ends, side].sum(axis=-1)
        # The trailing edge starts no earlier, and is no faster, than the leading one.
        best_below = np.maximum.accumulate(np.maximum.accumulate(above[::-1, ::-1]), 1)[::-1, ::-1]
        gains = (best_below - above)[starts <= max(0.1 * frames, 2)]
        start, slope = _greatest(gains)
        end = _greatest(above, start, slope)
        last_start, last_slope = _greatest(above + _DOUBT_DB * ends.sum(axis=-1), start, slope)
        gain += gains[start, slope]
        first_start = min(starts[start], max(starts[start] - 2, 0)) - 1.5
        edges[:, side] = (
            lines[start, slope] - 0.5,
            lines[end] - 0.5,
            first_start + slopes[slope] / _WIDER * away,
            starts[last_start] + 1 + slopes[last_slope] * _WIDER * away,
        )
    return FanFit(gain, Fan(apex, edges[0], edges[1]), Fan(apex, edges[2], edges[3]))


def _greatest(table: Decibels, first_row: int = 0, first_column: int = 0) -> tuple[int, int]:
    part = table[first_row:, first_column:]
    row, column = divmod(int(part.argmax()), part.shape[1])
    return first_row + row, first_column + column
