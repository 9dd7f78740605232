"""Semblance on arrays: how alike the traces of a gather are along each hyperbola.

With q the n non-zero samples on a hyperbola, it is (Σq)² / (n Σq²). The numerator and the
denominator are each summed over a window of time before they are divided.

A hyperbola is worked out for every fourth sample, and serves the four samples around it. That is
several times faster than one for each sample, and stretches no wavelet within those four.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jobrunner.dsp.compiled import Kernel
from jobrunner.traces.arrays import Floats, Numbers, Samples
from jobrunner.traces.axis import TimeAxis

BLOCK = 4
"""The number of input samples to each output sample."""

_PAD = BLOCK + 1
_QUIET = 1e-12
"""Below this part of a panel's greatest energy, there is only rounding error."""


@dataclass(frozen=True)
class Supergather:
    """Holds the live traces of one place, with finite samples of moderate size."""

    samples: Samples
    offsets: Floats
    delays_ms: Floats
    """The time of each trace's first sample."""
    interval_ms: float
    stretches: Floats
    """Each trace is left out where its time t passes t0 by more than this fraction."""

    def arrivals_ms(self, time_ms: float, velocity: float) -> Floats:
        """Return the time of a hyperbola on each trace."""
        return np.hypot(time_ms, self.offsets * (1000 / velocity))

    def seeing(self, time_ms: float, velocity: float) -> Numbers:
        """List the traces on which a hyperbola is recorded, and is not stretched too far."""
        ends_ms = self.delays_ms + self.samples.shape[1] * self.interval_ms
        latest_ms = np.minimum((1 + self.stretches) * time_ms, ends_ms)
        return np.flatnonzero(self.arrivals_ms(time_ms, velocity) < latest_ms)


@dataclass(frozen=True)
class Scan:
    """Holds what a scan found, in a row for each velocity and a column for each time."""

    velocities: Floats
    axis: TimeAxis
    semblance: Samples
    fold: Samples
    """The number of traces that are not muted."""
    power: Samples
    """The mean square of the stack."""


def panel_axis(axis: TimeAxis) -> TimeAxis:
    """Return the times at which traces on this axis are analysed."""
    return TimeAxis(math.ceil(axis.samples / BLOCK), BLOCK * axis.interval_ms, axis.delay_ms)


def scan(gather: Supergather, velocities: Floats, axis: TimeAxis, window_ms: float) -> Scan:
    """Compute the semblance at these velocities, on an axis from `panel_axis`."""
    interval_ms, blocks = gather.interval_ms, axis.samples
    sums = np.zeros((3, len(velocities), blocks), np.float32)
    _sum_along_hyperbolas(
        np.pad(gather.samples, ((0, 0), (_PAD, _PAD))),
        np.abs(gather.offsets) * (1000 / interval_ms),
        gather.delays_ms / interval_ms + ((BLOCK - 1) / 2 - _PAD),
        velocities,
        axis.delay_ms / interval_ms,
        1 / np.sqrt(gather.stretches * (2 + gather.stretches)),
        np.empty(blocks, np.uint32),
        np.empty(blocks, np.float32),
        np.empty((4, BLOCK * blocks), np.float32),
        sums,
    )
    stacked, total, fold = _smoothed(sums, window_ms / axis.interval_ms)
    fold /= BLOCK
    semblance = stacked / np.maximum(total, max(_QUIET * float(total.max()), 1e-30))
    power = stacked / (BLOCK * np.square(np.maximum(fold, 1)))
    return Scan(velocities, axis, np.minimum(semblance, 1), fold, power)


def _smoothed(sums: Samples, length: float) -> Samples:
    """Average along the last axis under a triangle, which is `length` wide at half its height."""
    reach = min(math.ceil(length), sums.shape[-1])
    weights = (1 - np.arange(reach) / length).astype(np.float32)
    smooth = sums.copy()
    for lag in range(1, reach):
        smooth[..., lag:] += weights[lag] * sums[..., :-lag]
        smooth[..., :-lag] += weights[lag] * sums[..., lag:]
    smooth /= 2 * weights.sum() - 1
    return smooth


@Kernel
def _sum_along_hyperbolas(
    padded: Samples,
    offsets: Floats,
    origins: Floats,
    velocities: Floats,
    start: float,
    mute_ratios: Floats,
    firsts: NDArray[np.uint32],
    fractions: Samples,
    room: Samples,
    sums: Samples,
) -> None:
    """Sum (Σq)², n Σq² and n over each block. Times count input samples from the shot."""
    blocks, last = len(firsts), padded.shape[1] - _PAD
    moved, stack, energy, count = room[0], room[1], room[2], room[3]
    for row in range(len(velocities)):
        for k in range(BLOCK * blocks):
            stack[k] = energy[k] = count[k] = 0
        for n in range(len(padded)):
            across = offsets[n] / velocities[row]
            muted = np.ceil((mute_ratios[n] * across - start) / BLOCK)
            top = np.uint32(min(max(muted, 0.0), blocks))
            for block in range(top, np.uint32(blocks)):
                t0 = start + BLOCK * block
                position = min(max(math.sqrt(t0 * t0 + across * across) - origins[n], 0.0), last)
                firsts[block] = np.uint32(position)
                fractions[block] = position - np.floor(position)
            for block in range(top, np.uint32(blocks)):
                _move_block(padded[n], firsts[block], fractions[block], moved, BLOCK * block)
            for k in range(np.uint32(BLOCK * top), np.uint32(BLOCK * blocks)):
                value = moved[k]
                stack[k] += value
                energy[k] += value * value
                count[k] += np.float32(value != 0)
        for block in range(blocks):
            for k in range(BLOCK * block, BLOCK * block + BLOCK):
                sums[0, row, block] += stack[k] * stack[k]
                sums[1, row, block] += count[k] * energy[k]
                sums[2, row, block] += count[k]


def _move_block(trace: Samples, first: int, fraction: float, moved: Samples, to: int) -> None:
    """Interpolate four samples linearly. Reading them all first lets them share a register."""
    a, b, c, d = trace[first], trace[first + 1], trace[first + 2], trace[first + 3]
    e, f, g, h = trace[first + 1], trace[first + 2], trace[first + 3], trace[first + 4]
    moved[to] = a + fraction * (e - a)
    moved[to + 1] = b + fraction * (f - b)
    moved[to + 2] = c + fraction * (g - c)
    moved[to + 3] = d + fraction * (h - d)
