"""Find the ground roll in a spread, as a fan that opens from the source.

Its marks are that it is louder in the low bands than other traces are at that time, that it does
not dip gently, and that it comes well after the first break. Nothing here needs offsets.
Arrays are [frame, trace], and times are in frames.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from jobrunner.dsp.smoothing import gaussian
from jobrunner.steps.groundroll.arrivals import block_energies, first_arrivals
from jobrunner.steps.groundroll.frames import TINY, Frames, Mask, Reals, median_frequency, power
from jobrunner.steps.groundroll.reflections import gentle_events

Times = NDArray[np.float64]

_LOW, _HIGH = slice(1, 4), slice(4, 8)
"""Bands below the record's median frequency, and from there to twice it."""
_STEEPEST = 0.2
"""The greatest slope of a gentle event, in periods a trace."""
_CHANCE_DB = (3, 1)
"""An excess counts from here up: in the first fit, and in the second."""
_EVIDENCE_DB = (-3, 6)
"""The most that one cell counts against a fan, and for it."""
_DOUBT_DB = 1.7
"""Added for the trailing edge, so that a fan ends only where the traces are clearly quiet."""
_WIDER = 1.3
"""The factor by which the fan's slopes are opened out."""
_STRONG_DB = (5, 9)
"""Between these, an excess turns from chance into noise."""
_LEAST_STRONG = 0.015
"""The share of the record's cells that must be noise for a fan to be ground roll."""
_LONGEST_RECORD = 50
"""In frames. Ground roll dies away, so a longer record must not dilute it."""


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


def find_fan(samples: Reals) -> Fan | None:
    """Find the fan, in samples; None if there is no ground roll. A sample of 0 is unknown."""
    scene = Scene(samples)
    excess = scene.excess(scene.arrived, quantile=0.35)
    if excess is None:
        return None
    evidence = scene.evidence(excess - _CHANCE_DB[0])
    # The loudest early trace is nearly always the source, unless the noise is weak.
    fit = _best_fan(evidence, scene.source)
    other = _best_fan(evidence, _earliest(np.maximum(evidence, 0)))
    _, fan, wide = other if other[0] > 1.3 * fit[0] else fit
    # A bright reflection can follow the nearest traces' first breaks closely, so it does not count.
    counted = fan.holds(len(excess)).T & scene.late & scene.behind(np.median(scene.onset))
    strong = np.interp(excess[counted], _STRONG_DB, (0, 1)).sum()
    if strong <= _LEAST_STRONG * scene.present[:_LONGEST_RECORD].sum():
        return None

    # With the fan left out of the comparison, its weaker parts show too.
    excess = scene.excess(scene.arrived & ~wide.holds(len(excess)).T, quantile=0.5)
    if excess is not None:
        *_, wide = _best_fan(scene.evidence(excess - _CHANCE_DB[1]), fan.apex)
    # Away from the source the first break comes apart from the noise, and is spared.
    after_break = np.minimum(scene.onset + 1, 1.5 * scene.onset - 0.7)
    first = np.maximum(wide.first, after_break)
    return Fan(fan.apex, first * scene.hop, wide.last * scene.hop)


class Scene:
    """Measures a spread's cells, and weighs each as evidence of ground roll."""

    def __init__(self, samples: Reals) -> None:
        known = samples != 0
        frequency = median_frequency(_levelled(samples), known)
        frames = Frames.suited_to(frequency, samples.shape[1])
        cells = frames.analyse(samples)[:, : _HIGH.stop]
        frequencies = frames.frequencies[: _HIGH.stop]
        everywhere = np.ones((len(cells), 1, 1), np.float32)
        gentle = gentle_events(cells, frequencies, _STEEPEST / frequency, everywhere)
        gentle *= np.square(np.minimum(frequencies / frequency, 1), dtype="f4")[:, None]
        self.hop = frames.hop
        self.present = frames.share(known, "constant")[:, 0] > 0.45
        self._all = gaussian(power(cells), 0.6, 0.3, 1) + TINY
        self._steep = gaussian(power(cells - gentle), 0.6, 0.3, 1) + TINY
        self._times = np.arange(len(cells))[:, None]

        live = known.any(axis=1)
        low = self._all[:, _LOW]
        loudness = (low / np.median(low[..., live], axis=2, keepdims=True)).mean(axis=1)
        self.source = _earliest(np.log(np.maximum(loudness, 1)))
        self.onset = _first_breaks(samples, live, self.source, 1 / frequency) / self.hop
        self.arrived = self.present & (self._times >= self.onset)
        self.late = self.present & self.behind(self.onset)

    def behind(self, onset: Times | np.floating) -> Mask:
        """Mark the times that are well after a first break."""
        return np.asarray(self._times >= 1.5 * onset + 1)

    def excess(self, others: Mask, quantile: float) -> Times | None:
        """Compare each cell with `others` at its time, in dB; None if there are too few."""
        usual = self._usual(others, quantile)
        if usual is None:
            return None
        low = 10 * np.log10((self._steep / usual)[:, _LOW].mean(axis=1))
        high = 10 * np.log10((self._all / usual)[:, _HIGH].mean(axis=1))
        # Loudness in all bands counts half, since reflections are louder near the source too; and
        # not at all just behind the first break, where guided waves are.
        discount = np.clip(2.2 * self.onset / (self._times + 0.1), 0.5, 1)
        # After an AGC the noise shows as a lack of high bands, but a merely dull trace must not.
        return np.asarray(low - discount * np.maximum(high, -np.maximum(2 * low + 2, 0)))

    def _usual(self, others: Mask, quantile: float) -> Times | None:
        """Take a quantile of the power of `others`, as [frame, band, 1]."""
        counts = others.sum(axis=1)
        usable = np.flatnonzero(counts >= max(0.12 * self.present.any(axis=0).sum(), 3))
        if not len(usable):
            return None
        ranked = np.sort(np.where(others[:, None], self._all, np.inf)[usable], axis=2)
        levels = np.log(ranked[np.arange(len(usable)), :, (quantile * counts[usable]).astype(int)])
        # The signal decays, so a level far below those that follow was measured on silence.
        ahead = sliding_window_view(np.pad(levels, [(0, 6), (0, 0)], "edge"), 7, axis=0)
        levels = np.maximum(levels, np.median(ahead, axis=-1))
        filled = [np.interp(self._times, usable, band) for band in levels.T]
        return np.asarray(np.exp(np.stack(filled, axis=1)))

    def evidence(self, excess: Times) -> Times:
        """Limit what one cell can count, and let none near the first break count for a fan."""
        limited = np.clip(excess, *_EVIDENCE_DB)
        early = np.where(self.arrived, np.minimum(limited, 0), -1)
        return np.asarray(np.where(self.late, limited, early) * self.present)


def _best_fan(evidence: Times, apex: int) -> tuple[float, Fan, Fan]:
    """Fit each side's two edges to hold the most evidence.

    Return that sum, the fan, and the fan with a margin for what was too weak or early to count.
    """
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
        start, slope = np.unravel_index(gains.argmax(), gains.shape)
        below = (above + _DOUBT_DB * ends.sum(axis=-1))[start:, slope:]
        later, slower = np.unravel_index(below.argmax(), below.shape)
        end, end_slope = start + later, slope + slower
        gain += gains[start, slope]
        earliest = min(starts[start], max(starts[start] - 2, 0)) - 1.5
        edges[:, side] = (
            lines[start, slope] - 0.5,
            lines[end, end_slope] - 0.5,
            earliest + slopes[slope] / _WIDER * away,
            starts[end] + 1 + slopes[end_slope] * _WIDER * away,
        )
    return gain, Fan(apex, edges[0], edges[1]), Fan(apex, edges[2], edges[3])


def _earliest(scores: NDArray[np.floating]) -> int:
    """Find the trace with the highest scores, counting early frames most."""
    weighted = (scores / (np.arange(len(scores))[:, None] + 2)).sum(axis=0)
    return int(gaussian(weighted.astype(np.float32), 1.5).argmax())


def _first_breaks(samples: Reals, live: Mask, source: int, period: float) -> Times:
    """Fit a line, by distance from the source, to the first arrivals."""
    picks = first_arrivals(samples, period)[live]
    away = np.abs(np.arange(len(samples)) - source)
    nearest = np.argsort(away[live], kind="stable")
    start = np.median(picks[nearest[:5]])
    slope = np.median((picks - start)[nearest[1:]] / away[live][nearest[1:]])
    return np.asarray(start + max(slope, 0) * away)


def _levelled(samples: Reals) -> Reals:
    """Even out most of the decay with time, so that the first second does not rule."""
    length = max(samples.shape[1] // 32, 1)
    gains = (gaussian(block_energies(samples, length), 0, 1) + TINY) ** -0.375
    return np.asarray(samples * np.repeat(gains, length, axis=1)[:, : samples.shape[1]])
