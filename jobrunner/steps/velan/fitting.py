"""Fitting a hyperbola to one event of a gather, more finely than a scan can.

Each trace gives a window around the event's arrival. The windows are not stretched, so the event
has the same shape in all of them, and each one's lag behind their stack corrects the hyperbola.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jobrunner.steps.velan.semblance import Supergather
from jobrunner.traces.arrays import Floats, Numbers

_LAGS = np.linspace(-0.75, 0.75, 13)
"""The times of a window's samples, in periods."""
_TAPER = np.cos(_LAGS * np.pi / 2)
_ROUNDS = 3
_CLEARLY = 1.05
"""A straight line must stack so many times better, since deep hyperbolas are nearly straight."""
_LEAST_ERROR = 0.002
_TINY = 1e-30


@dataclass(frozen=True)
class Event:
    """Holds a hyperbola, and the traces of a gather that see it."""

    gather: Supergather
    rows: Numbers
    period_ms: float
    time_ms: float
    velocity: float

    @cached_property
    def arrivals_ms(self) -> Floats:
        """Its time on each of its traces."""
        return self.gather.arrivals_ms(self.time_ms, self.velocity)[self.rows]

    def shares(self) -> Floats:
        """Return the part of the stack's energy that each trace gives."""
        windows = self._windows(self.arrivals_ms)
        products = windows @ windows.sum(axis=0)
        return np.asarray(products / max(products.sum(), _TINY))

    def is_linear(self) -> bool:
        """Tell whether it stacks better along a straight line, as ground roll does."""
        distances, curve_ms = np.abs(self.gather.offsets[self.rows]), self.arrivals_ms
        distances -= distances.mean()
        line_ms = curve_ms.mean() + distances * (distances @ curve_ms) / (distances @ distances)
        line, curve = (self._windows(each).sum(axis=0) for each in (line_ms, curve_ms))
        return bool(line @ line > _CLEARLY * (curve @ curve))

    def fitted(self) -> tuple[Event, float]:
        """Return the hyperbola that fits best, and its velocity's standard error as a fraction."""
        event, error = self, math.inf
        for _ in range(_ROUNDS):
            event, error = event._improved()
        strayed = abs(event.time_ms - self.time_ms) > self.period_ms / 2
        return (self, math.inf) if strayed else (event, error)

    def _improved(self) -> tuple[Event, float]:
        windows, step_ms = self._windows(self.arrivals_ms), (_LAGS[1] - _LAGS[0]) * self.period_ms
        stack = windows.mean(axis=0)
        slope = np.gradient(stack / _TAPER, step_ms) * _TAPER
        slope -= stack * (slope @ stack) / max(stack @ stack, _TINY)
        lags_ms = -(windows @ slope) / max(slope @ slope, _TINY)
        # A trace counts for less where another event crosses this one, and not at all if muted.
        unlike = np.square(windows - stack).sum(axis=1)
        weights = windows.any(axis=1) / (unlike + np.median(unlike) + _TINY)
        weights /= max(weights.sum(), _TINY)

        # These are the changes of arrival with t0 and with log velocity. Only the part of the
        # second that the first cannot undo fixes the velocity.
        by_time = self.time_ms / self.arrivals_ms
        by_velocity = self.time_ms * by_time - self.arrivals_ms
        undoing = weights * by_time / max(weights @ np.square(by_time), _TINY)
        lever_ms = by_velocity - by_time * (undoing @ by_velocity)
        leverage = weights @ np.square(lever_ms)
        if leverage < (1e-3 * self.period_ms) ** 2:
            return self, math.inf
        change = (weights * lever_ms) @ lags_ms / leverage
        misfits_ms = lags_ms - change * lever_ms - by_time * (undoing @ lags_ms)
        scatter = weights @ np.square(misfits_ms) / max(len(self.rows) - 2, 1)
        # A lag tells the way only within a part of a period.
        farthest = min(self.period_ms / 8 / math.sqrt(leverage), 0.05)
        change = min(max(change, -farthest), farthest)
        time_ms = self.time_ms - change * (undoing @ by_velocity)
        better = Event(
            self.gather, self.rows, self.period_ms, time_ms, self.velocity * math.exp(change)
        )
        return better, math.hypot(math.sqrt(scatter / leverage), _LEAST_ERROR)

    def _windows(self, times_ms: Floats) -> Floats:
        gather, rows = self.gather, self.rows
        positions = (times_ms - gather.delays_ms[rows])[:, None] + _LAGS * self.period_ms
        positions = np.clip(positions / gather.interval_ms, 0, gather.samples.shape[1] - 1.001)
        whole = positions.astype(np.intp)
        before, after = (gather.samples[rows[:, None], whole + k] for k in (0, 1))
        return np.asarray((before + (positions - whole) * (after - before)) * _TAPER)
