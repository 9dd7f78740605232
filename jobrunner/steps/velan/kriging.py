"""Fitting a smooth velocity function through the picks of a place and of its neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jobrunner.cards.velocities import VelocityFunction
from jobrunner.steps.velan.peaks import Peak
from jobrunner.traces.arrays import Floats

SMOOTHED = 4
"""So many places on each side bear on a function."""
STRONG_ANYWHERE = 0.25
"""A peak of this strength is strong, however much stronger its neighbours are."""
_SLOWEST_RATIO = 0.6
"""No interval velocity that is written is below this multiple."""

# How far log velocity is expected to stray, as a smooth trend and from layer to layer: down the
# section, and from place to place.
_TREND, _LAYERS = 1.0, 0.015
_LATERAL, _LATERAL_LAYERS = 0.15, 0.01
_ROUGHNESSES = (1, 4, 16, 64)
"""Strong picks may show the layers' variance to be one of these multiples of the usual."""
_OUTLIERS = (2.0, 5.0)
"""A weak or a strong pick counts for less if it misses the others' fit by so many errors."""
_DOUBTED_IN_TURN = (0.25, 0.25, 0.5, 1, 1)
"""Picks up to these parts of the strongest are judged in turn, so that the weak yield first."""


class PickColumns(NamedTuple):
    """Holds peaks as columns."""

    places: Floats
    times_ms: Floats
    logs: Floats
    """The logarithms of the velocities."""
    strengths: Floats
    errors: Floats

    @classmethod
    def of(cls, peaks: Sequence[Peak], place: int) -> PickColumns:
        """Gather the peaks of one place."""
        rows = [(place, p.time_ms, np.log(p.velocity), p.strength, p.error) for p in peaks]
        return cls(*np.array(rows, np.float64).reshape(-1, 5).T)

    @classmethod
    def near(cls, by_place: Sequence[PickColumns], place: int, reach: int) -> PickColumns:
        """Join the picks of the places within `reach` of one."""
        parts = by_place[max(place - reach, 0) : place + reach + 1]
        return cls(*np.concatenate(parts, axis=1))

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> PickColumns:
        """Keep these rows."""
        return PickColumns(*(column[rows] for column in self))


def smooth_function(
    cdp: int, place: int, picks: PickColumns, period_ms: float, limits: tuple[float, float]
) -> VelocityFunction:
    """Krige log velocity at one place. A pick that the others do not bear out counts for less."""
    trend, layers = _covariances(picks.places, picks.times_ms, picks)
    mean, noise = picks.logs.mean(), np.square(picks.errors)
    roughness = _roughness(picks.take(picks.strengths > STRONG_ANYWHERE))
    outlier = np.interp(picks.strengths, (STRONG_ANYWHERE, 1), _OUTLIERS)
    for part in _DOUBTED_IN_TURN:
        inverse = np.linalg.inv(trend + roughness * layers + np.diag(noise))
        weights = inverse @ (picks.logs - mean)
        # Each pick's misfit, and the variance of the fit, if that pick were left out.
        misfits, variances = weights / inverse.diagonal(), 1 / inverse.diagonal() - noise
        doubted = picks.strengths <= max(part * picks.strengths.max(), STRONG_ANYWHERE)
        excess = doubted * (np.square(misfits / outlier) - variances)
        noise = np.maximum(np.square(picks.errors), excess)
    times_ms = _knots(picks, place, period_ms)
    trend, layers = _covariances(np.full(len(times_ms), place), times_ms, picks)
    logs = mean + (trend + roughness * layers) @ weights
    velocities = _without_slow_intervals(times_ms, np.clip(np.exp(logs), *limits))
    return VelocityFunction(cdp, _rounded(times_ms), _rounded(velocities))


def _roughness(picks: PickColumns) -> float:
    """Find the multiple of the layers' usual variance under which these picks are likeliest."""
    if not len(picks.logs):
        return _ROUGHNESSES[0]
    trend, layers = _covariances(picks.places, picks.times_ms, picks)
    logs = picks.logs - picks.logs.mean()

    def surprise(roughness: float) -> float:
        covariance = trend + roughness * layers + np.diag(np.square(picks.errors))
        return float(np.linalg.slogdet(covariance)[1] + logs @ np.linalg.solve(covariance, logs))

    return min(_ROUGHNESSES, key=surprise)


def _covariances(places: Floats, times_ms: Floats, picks: PickColumns) -> tuple[Floats, Floats]:
    """Return how log velocity at these points goes with that at the picks: trend, and layers."""
    # Velocity changes fastest near the top, so depth is measured by the root of time.
    last_ms = picks.times_ms.max()
    down = np.abs(np.sqrt(times_ms / last_ms)[:, None] - np.sqrt(picks.times_ms / last_ms))
    along = np.abs(places[:, None] - picks.places) / SMOOTHED
    trend = _smooth_fall(down) * (_TREND**2 + _LATERAL**2 * _smooth_fall(along / 3))
    layers = np.exp(-4 * down) * (_LAYERS**2 + _LATERAL_LAYERS**2 * _smooth_fall(along))
    return trend, layers


def _smooth_fall(distances: Floats) -> Floats:
    """Return Matérn's correlation of order 3/2, whose curves carry their slope across a gap."""
    return np.asarray((1 + distances) * np.exp(-distances))


def _knots(picks: PickColumns, place: int, period_ms: float) -> Floats:
    """Take the times of a place's own picks, and those of its neighbours' in the gaps."""
    knots: list[float] = []
    for row in np.argsort(np.abs(picks.places - place), kind="stable"):
        time_ms = picks.times_ms[row]
        room_ms = 0 if picks.places[row] == place else period_ms / 2 + 0.04 * time_ms
        if all(abs(time_ms - knot) > room_ms for knot in knots):
            knots.append(time_ms)
    return np.sort(knots)


def _without_slow_intervals(times_ms: Floats, velocities: Floats) -> Floats:
    """Raise each velocity that would make the interval above it too slow."""
    squares = np.square(velocities)
    for k in range(1, len(squares)):
        share = times_ms[k - 1] / times_ms[k]
        squares[k] = max(squares[k], squares[k - 1] * (share + _SLOWEST_RATIO**2 * (1 - share)))
    return np.sqrt(squares)


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.5g}") for value in values]
