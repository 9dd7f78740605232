"""How much each cell of a spread looks like ground roll.

Its marks are that it is louder in the low bands than other traces are at that time, that it does
not dip gently, and that it comes well after the first break. Arrays are [frame, trace], and times
are in frames.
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
Decibels = NDArray[np.float64]

_LOW, _HIGH = slice(1, 4), slice(4, 8)
"""Bands below the record's median frequency, and from there to twice it."""
_STEEPEST = 0.2
"""The greatest slope of a gentle event, in periods a trace."""
_EVIDENCE_DB = (-3, 6)
"""The most that one cell counts against a fan, and for it."""
_STRONG_DB = (5, 9)
"""Between these, an excess turns from chance into noise."""


@dataclass(frozen=True, eq=False)
class Contrast:
    """Says by how much each cell is louder than is usual at its time."""

    low: Decibels
    """In the low bands, with gentle events left out."""
    high: Decibels
    excess: Decibels
    """The two combined: what only ground roll would explain."""

    def strong_cells(self, where: Mask) -> float:
        """Count the cells that are clearly noise; thrice if it is in the low bands alone."""
        only_low = np.minimum(self.low - 4, self.low - self.high - 1)
        loud, red = (np.interp(each[where], _STRONG_DB, (0, 1)) for each in (self.excess, only_low))
        return float(loud.sum() + 2 * red.sum())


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
        self.source = earliest(np.log(np.maximum(loudness, 1)))
        self.onset = _first_breaks(samples, live, self.source, 1 / frequency) / self.hop
        self.arrived = self.present & (self._times >= self.onset)
        self.late = self.present & self.behind(self.onset)

    def behind(self, onset: Times | np.floating) -> Mask:
        """Mark the times that are well after a first break."""
        return np.asarray(self._times >= 1.5 * onset + 1)

    def contrast(self, others: Mask, quantile: float) -> Contrast | None:
        """Compare each cell with `others` at its time; None if there are too few."""
        usual = self._usual(others, quantile)
        if usual is None:
            return None
        low = 10 * np.log10((self._steep / usual)[:, _LOW].mean(axis=1))
        high = 10 * np.log10((self._all / usual)[:, _HIGH].mean(axis=1))
        # Loudness in all bands counts half, since reflections are louder near the source too; and
        # not at all just behind the first break, where guided waves are.
        discount = np.clip(2.2 * self.onset / (self._times + 0.1), 0.5, 1)
        # After an AGC the noise shows as a lack of high bands, but a merely dull trace must not.
        return Contrast(low, high, low - discount * np.maximum(high, -np.maximum(2 * low + 2, 0)))

    def _usual(self, others: Mask, quantile: float) -> NDArray[np.float64] | None:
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

    def evidence(self, excess: Decibels) -> Decibels:
        """Limit what one cell can count, and let none near the first break count for a fan."""
        limited = np.clip(excess, *_EVIDENCE_DB)
        early = np.where(self.arrived, np.minimum(limited, 0), -1)
        return np.asarray(np.where(self.late, limited, early) * self.present)


def earliest(scores: NDArray[np.floating]) -> int:
    """Find the trace with the highest scores, counting early frames most."""
    weighted = (scores / (np.arange(len(scores))[:, None] + 2)).sum(axis=0)
    return int(gaussian(weighted.astype(np.float32), 1.5).argmax())


def _first_breaks(samples: Reals, live: Mask, source: int, period: float) -> Times:
    """Fit a line, by distance from the source, to the first arrivals."""
    picks = first_arrivals(samples, period)[live]
    away = np.abs(np.arange(len(samples)) - source)
    nearest = np.argsort(away[live], kind="stable")
    start = np.median(picks[nearest[:5]])
    slopes = (picks - start)[nearest[1:]] / away[live][nearest[1:]]
    slope, near_slope = np.median(slopes), np.median(slopes[: len(slopes) // 4 + 1])
    # In a short record, the shot may never reach most of the traces.
    return np.asarray(start + max(slope if slope > near_slope / 4 else near_slope, 0) * away)


def _levelled(samples: Reals) -> Reals:
    """Even out most of the decay with time, so that the first second does not rule."""
    length = max(samples.shape[1] // 32, 1)
    gains = (gaussian(block_energies(samples, length), 0, 1) + TINY) ** -0.375
    return np.asarray(samples * np.repeat(gains, length, axis=1)[:, : samples.shape[1]])
