"""How much each cell of a spread looks like ground roll.

Its marks are that it is louder in the low bands than other traces are at that time, or rings on in
the higher ones; that it does not dip gently; and that it comes well after the first break. Arrays
are [frame, trace], and times are in frames.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from jobrunner.dsp.smoothing import gaussian
from jobrunner.steps.groundroll.arrivals import (
    Times,
    block_energies,
    first_break_line,
    is_led_by_noise,
)
from jobrunner.steps.groundroll.frames import TINY, Frames, Mask, Reals, median_frequency, power
from jobrunner.steps.groundroll.reflections import gentle_events

Decibels = NDArray[np.float64]

_LOW, _HIGH, _TOP = slice(1, 4), slice(4, 8), slice(8, 16)
"""Bands below the record's median frequency, from there to twice it, and on to four times it."""
_FEWEST_FRAMES = 25
_STEEPEST = 0.2
"""The greatest slope of a gentle event, in periods a trace."""
_EVIDENCE_DB = (-3, 6)
"""The most that one cell counts against a fan, and for it."""
_RINGING_FRAMES = 16
_RINGING_DB = 8
"""Loudness in the higher bands counts if it lasts for so many frames, and by this much less."""
_STRONG_DB = (6, 9)
"""Between these, an excess turns from chance into noise."""
_OVERWHELMING_DB = (12, 17)
"""From here up, a cell counts however few traces are like it."""
_MOST_ON_A_TRACE = 12
"""In strong cells."""
_SUDDEN = 100
"""A cell with so many times the power of all that came well before it may be a first arrival."""


@dataclass(frozen=True, eq=False)
class Contrast:
    """Says by how much each cell is louder than is usual at its time."""

    low: Decibels
    """In the low bands, with gentle events left out."""
    high: Decibels
    excess: Decibels
    """The bands combined: what only ground roll would explain."""
    loud: Decibels
    """The excess, more if unusually little of it dips gently, and less if it is broad in band."""

    def strong_cells(self, where: Mask) -> float:
        """Count the cells that are clearly noise; five times if it is in the low bands alone."""
        only_low = np.minimum(self.low - 2, self.low - self.high - 3)
        counts = np.interp(self.loud, _STRONG_DB, (0, 1)) + np.interp(only_low, _STRONG_DB, (0, 4))
        # Ground roll spreads along the line, so a few traces are enough only if they are very loud.
        spread = np.minimum((counts * where).sum(axis=0), _MOST_ON_A_TRACE).sum()
        return float(spread + np.interp(self.excess[where], _OVERWHELMING_DB, (0, 1)).sum())


class Scene:
    """Measures a spread's cells, and weighs each as evidence of ground roll."""

    def __init__(self, samples: Reals) -> None:
        known = _recorded(samples)
        frequency = median_frequency(_levelled(samples), known)
        frames = Frames.suited_to(frequency, samples.shape[1])
        cells = frames.analyse(samples)[:, : _TOP.stop]
        self._led_by_noise = led_by_noise = is_led_by_noise(cells)
        if led_by_noise and len(cells) < _FEWEST_FRAMES:
            # The noise has set the frequency, and left too few windows to show its shape.
            frequency *= min(_FEWEST_FRAMES / len(cells), 2)
            frames = Frames.suited_to(frequency, samples.shape[1])
            cells = frames.analyse(samples)[:, : _TOP.stop]
        lower, frequencies = cells[:, : _HIGH.stop], frames.frequencies[: _HIGH.stop]
        everywhere = np.ones((len(cells), 1, 1), np.float32)
        gentle = gentle_events(lower, frequencies, _STEEPEST / frequency, everywhere)
        gentle *= np.square(np.minimum(frequencies / frequency, 1), dtype="f4")[:, None]
        self.hop = frames.hop
        self.present = frames.share(known, "constant")[:, 0] > 0.45
        self._all, self._steep = _steadied(power(cells)), _steadied(power(lower - gentle))
        self._times = np.arange(len(cells))[:, None]

        low, total = self._all[:, _LOW], self._all.sum(axis=1)
        loudness = (low / np.median(low[..., known.any(axis=1)], axis=2, keepdims=True)).mean(1)
        self.source = earliest(np.log(np.maximum(loudness, 1)))
        self.onset = first_break_line(samples, self.source, 1 / frequency) / self.hop
        if led_by_noise:
            # The picks may be of the noise itself, so the first breaks are put well ahead of it.
            away = np.abs(np.arange(len(samples)) - self.source)
            slope = np.median(total.argmax(axis=0) / (away + 1))
            self.onset = np.minimum(self.onset, 0.4 * slope * away)
        self.arrived = self.present & (self._times >= self.onset)
        self.late = self.present & self._behind(self.onset)

        # A bright reflection can follow the nearest traces' first breaks closely, and a first
        # break can be picked too early, so neither is left to say that there is ground roll.
        before = np.maximum.accumulate(total)[np.maximum(self._times[:, 0] - 1, 0) * 2 // 3]
        expected = led_by_noise | (total < _SUDDEN * before)
        self.telling = self.late & self._behind(np.median(self.onset)) & expected

    def contrast(self, others: Mask, quantile: float) -> Contrast | None:
        """Compare each cell with `others` at its time; None if there are too few."""
        usual = self._usual(others, quantile)
        if usual is None:
            return None
        low, high, top = (
            10 * np.log10((powers[:, bands] / usual[:, bands]).mean(axis=1))
            for powers, bands in ((self._steep, _LOW), (self._all, _HIGH), (self._all, _TOP))
        )
        # Loudness in all bands counts half, since reflections are louder near the source too; and
        # not at all just behind the first break, where guided waves are.
        discount = np.clip(2.2 * self.onset / (self._times + 0.1), 0.5, 1)
        # After an AGC the noise shows as a lack of high bands, but a merely dull trace must not.
        excess = low - discount * np.maximum(high, -np.maximum(2 * low + 2, 0))
        ringing = _lasting(np.where(self.late, np.maximum(high, top), 0)) - _RINGING_DB
        excess = np.maximum(excess, ringing)
        steep, whole = (each[:, _HIGH].sum(axis=1) for each in (self._steep, self._all))
        rough = 10 * np.log10(steep / whole)
        loud = excess + np.clip(rough - np.median(rough[others]), 0, 6) / 2
        if not self._led_by_noise:
            # A steep reflection, such as the sea floor's, is far louder in the high bands too.
            loud -= np.clip(high - 5, 0, 6) / 2
        return Contrast(low, high, excess, loud)

    def evidence(self, excess: Decibels) -> Decibels:
        """Limit what one cell can count, and let none near the first break count for a fan."""
        limited = np.clip(excess, *_EVIDENCE_DB)
        early = np.where(self.arrived, np.minimum(limited, 0), -1)
        return np.asarray(np.where(self.late, limited, early) * self.present)

    def _behind(self, onset: Times | np.floating) -> Mask:
        return np.asarray(self._times >= 1.5 * onset + 1)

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


def earliest(scores: NDArray[np.floating]) -> int:
    """Find the trace with the highest scores, counting early frames most."""
    weighted = (scores / (np.arange(len(scores))[:, None] + 2)).sum(axis=0)
    return int(gaussian(weighted.astype(np.float32), 1.5).argmax())


def _lasting(excess: Decibels) -> Decibels:
    """Keep the excess that holds for a long run of frames, and cut shorter peaks down to it."""
    run = int(np.clip(0.6 * len(excess), _RINGING_FRAMES // 2, _RINGING_FRAMES))
    least = sliding_window_view(np.pad(excess, [(run - 1, run - 1), (0, 0)]), run, 0).min(axis=-1)
    return np.asarray(sliding_window_view(least, run, 0).max(axis=-1))


def _steadied(powers: Reals) -> Reals:
    """Smooth the powers, once a lone bad trace is cut to 6 dB above its louder neighbour."""
    padded = np.pad(powers, [(0, 0), (0, 0), (1, 1)], "reflect")
    limits = 4 * np.maximum(padded[..., :-2], padded[..., 2:])
    return np.asarray(gaussian(np.minimum(powers, limits), 0.6, 0.3, 1) + TINY)


def _recorded(samples: Reals) -> Mask:
    """Mark what is not muted. In a synthetic, whose events die away to 0, that is silence."""
    known = samples != 0
    gaps = np.count_nonzero(known[:, :-1] & ~known[:, 1:], axis=1)
    if np.mean((gaps > 2) | (known & (np.abs(samples) < TINY)).any(axis=1)) < 0.1:
        return np.asarray(known)
    before_end = np.logical_or.accumulate(known.any(axis=0)[::-1])[::-1]
    return np.asarray(np.logical_or.accumulate(known, axis=1) & before_end)


def _levelled(samples: Reals) -> Reals:
    """Even out most of the decay with time, so that the first second does not rule."""
    length = max(samples.shape[1] // 32, 1)
    gains = (gaussian(block_energies(samples, length), 0, 1) + TINY) ** -0.375
    return np.asarray(samples * np.repeat(gains, length, axis=1)[:, : samples.shape[1]])
