"""Finding the reflections in a semblance panel, and how well each fixes its velocity."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jobrunner.steps.velan.semblance import Gather, Panel
from jobrunner.traces.arrays import Floats, Numbers

_SCAN_STEP = 0.008
_MARGIN = 1.03
_MOST_VELOCITIES = 400
_LEAST_FOLD = 3
_ABOVE_CHANCE = 3.0
"""A peak must have so many times the semblance that noise has on average."""
_SIDE_LOBE = 0.3
"""A peak below this part of the strongest at its time is taken for a side lobe of that."""
_EARLY_PERIODS = (2.75, 3.75)
"""Soon after the shot only first arrivals line up, so peaks gain their weight between these."""
_CLEARLY = 1.05
"""A straight line must stack so many times better, since deep hyperbolas are nearly straight."""
_MOST_PEAKS = 300
_LEAST_NOISE = 0.02
_LEAST_ERROR, _USELESS_ERROR = 0.002, 0.5


@dataclass(frozen=True)
class Peak:
    """Holds one peak of semblance, which may be a reflection."""

    time_ms: float
    velocity: float
    strength: float
    """Its coherence above chance, times its amplitude in the stack."""
    error: float
    """The standard error of the velocity, as a fraction of it."""
    signal: float
    """The ratio of signal to noise in its stack, in power."""
    at_edge: bool
    """The semblance still rises where the velocities end."""


def scan_velocities(least: float, greatest: float) -> Floats:
    """Return velocities in equal ratios, close enough not to miss a sharp peak.

    They go a little beyond the range, so that a peak on one of its ends is seen whole.
    """
    least, greatest = least / _MARGIN, greatest * _MARGIN
    count = math.ceil(math.log(greatest / least) / _SCAN_STEP) + 1
    return np.geomspace(least, greatest, min(count, _MOST_VELOCITIES))


def find_peaks(panel: Panel, gather: Gather, period_ms: float, stretch: float) -> list[Peak]:
    """Find the strongest peaks of a panel, in order of time.

    Semblance alone is as high on a wavelet's side lobes as on its centre, and there it points to
    another velocity. So it is weighed by the amplitude of the stack.
    """
    fold, semblance = np.maximum(panel.fold, 1), panel.semblance
    coherence = np.where(fold >= _LEAST_FOLD, np.maximum(semblance - _ABOVE_CHANCE / fold, 0), 0)
    strength = coherence * np.sqrt(panel.power)
    reach = max(round(0.5 * period_ms / panel.axis.interval_ms), 1)
    rows, columns = np.nonzero((strength > 0) & (strength == _greatest_near(strength, reach)))
    order = np.argsort(-strength[rows, columns], kind="stable")[:_MOST_PEAKS]
    # Where noise is alike on several traces, as on repeated shots, they count as one.
    chance = (semblance * fold)[fold >= _LEAST_FOLD]
    alike = max(float(np.median(chance)), 1) if len(chance) else 1
    signals = fold / alike * coherence / (1 + _LEAST_NOISE - semblance)
    ends_ms = gather.delays_ms + gather.samples.shape[1] * gather.interval_ms
    peaks, lobes = [], np.zeros(panel.axis.samples)
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        height = float(strength[row, column])
        if height < lobes[column]:
            continue
        at_row, at_column = _summit(strength, row, column)
        time_ms = panel.axis.time_ms(at_column)
        velocity = float(np.interp(at_row, range(len(strength)), panel.velocities))
        signal = float(signals[row, column])
        arrivals_ms = np.hypot(time_ms, 1000 * gather.offsets / velocity)
        kept = np.flatnonzero(arrivals_ms < np.minimum((1 + stretch) * time_ms, ends_ms))
        # Some hyperbola passes through any two points.
        height *= 1 - 2 / max(len(np.unique(np.abs(gather.offsets[kept]))), 2)
        height *= float(np.interp(time_ms / period_ms, _EARLY_PERIODS, (0, 1)))
        if not height:
            continue
        error = _error(gather, kept, arrivals_ms[kept], time_ms, signal, period_ms)
        if error < _USELESS_ERROR:
            at_edge = row in (0, len(strength) - 1)
            peaks.append(Peak(time_ms, velocity, height, error, signal, at_edge))
            beside = lobes[max(column - 2 * reach, 0) : column + 2 * reach + 1]
            np.maximum(beside, 0 if at_edge else _SIDE_LOBE * height, out=beside)
    return sorted(peaks, key=lambda peak: peak.time_ms)


def _error(
    gather: Gather,
    rows: Numbers,
    arrivals_ms: Floats,
    time_ms: float,
    signal: float,
    period_ms: float,
) -> float:
    """Estimate the error of a peak's velocity, which is infinite if the peak is no reflection.

    The signal fixes the arrival times. These fix the velocity as far as it moves some traces more
    than others, since another t0 would undo a change that is the same on all.
    """
    leverage_ms = float(np.std(arrivals_ms - time_ms**2 / arrivals_ms))
    if leverage_ms < 1e-3 * period_ms or _is_linear(gather, rows, arrivals_ms, period_ms):
        return math.inf
    jitter_ms = period_ms / (2 * math.pi * math.sqrt(signal))
    return math.hypot(jitter_ms / leverage_ms, _LEAST_ERROR)


def _greatest_near(values: Floats, reach: int) -> Floats:
    """Return the greatest value within two rows and `reach` columns of each."""
    for axis, half in enumerate((2, reach)):
        padded = np.pad(values, [(half, half) if each == axis else (0, 0) for each in (0, 1)])
        windows = np.moveaxis(sliding_window_view(padded, 2 * half + 1, axis=axis), -1, 0)
        values = np.maximum.reduce(list(windows))
    return values


def _summit(values: Floats, row: int, column: int) -> tuple[float, float]:
    """Locate a peak between rows and columns, following its ridge into the columns beside it."""
    if not 0 < column < values.shape[1] - 1:
        return _crest(values[:, column], row)[0], column
    rows, heights = zip(*(_crest(values[:, column + k], row) for k in (-1, 0, 1)), strict=True)
    shift = _vertex(*heights)[0]
    return float(np.interp(shift, (-1, 0, 1), rows)), column + shift


def _crest(values: Floats, row: int) -> tuple[float, float]:
    """Climb from a row to the nearest maximum, and return its place and height."""
    for step in (1, -1):
        while 0 <= row + step < len(values) and values[row + step] > values[row]:
            row += step
    if not 0 < row < len(values) - 1:
        return row, float(values[row])
    shift, height = _vertex(*values[row - 1 : row + 2].tolist())
    return row + shift, height


def _vertex(before: float, at: float, after: float) -> tuple[float, float]:
    """Return the place and height of the top of a parabola through three values."""
    bend = before - 2 * at + after
    shift = min(max((before - after) / (2 * bend), -0.5), 0.5) if bend < 0 else 0.0
    return shift, at + shift * (after - before) / 4


def _is_linear(gather: Gather, rows: Numbers, arrivals_ms: Floats, period_ms: float) -> bool:
    """Tell whether an event stacks better along a straight line, as ground roll does."""
    distances = np.abs(gather.offsets[rows])
    distances -= distances.mean()
    line_ms = arrivals_ms.mean() + distances * (distances @ arrivals_ms) / (distances @ distances)
    lags_ms = np.linspace(-period_ms / 2, period_ms / 2, 9)

    def power(times_ms: Floats) -> float:
        positions = ((times_ms - gather.delays_ms[rows])[:, None] + lags_ms) / gather.interval_ms
        whole, part = np.divmod(np.clip(positions, 0, gather.samples.shape[1] - 1.001), 1)
        before, after = (gather.samples[rows[:, None], whole.astype(np.intp) + k] for k in (0, 1))
        return float(np.square((before + part * (after - before)).sum(axis=0)).sum())

    return power(line_ms) > _CLEARLY * power(arrivals_ms)
