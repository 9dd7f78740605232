"""Distances along a line of receivers, crooked or not."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Positions = NDArray[np.float64]
"""Rows of x and y."""

SMOOTHING_STATIONS = 8
"""The standard deviation of the Gaussian that smooths the line."""

_VERTICES_PER_STATION = 4
_MOST_VERTICES = 200_000


class ReceiverLine:
    """Measures distance from the first receiver, through each of the others in turn.

    A point off the line takes the distance of the nearest point on it, and the line runs straight
    on beyond its ends. The line is smoothed first: at a sharp corner, all the midpoints outside it
    would fall into one bin, and none into the next few inside it.
    """

    def __init__(self, receivers: Positions) -> None:
        steps = np.hypot(*np.diff(receivers, axis=0).T)
        self._receivers = receivers[np.concatenate([[True], steps > 0])]
        self._steps = steps[steps > 0]

    @cached_property
    def interval(self) -> float:
        """The mean distance between neighbours, gaps aside; 0 if all lie at one point."""
        if not len(self._steps):
            return 0.0
        usual = np.quantile(self._steps, 0.5, method="lower")
        return float(self._steps[np.abs(self._steps - usual) <= usual / 4].mean())

    def distances(self, points: Positions) -> NDArray[np.float64]:
        """Return how far along the line each point lies."""
        if not self.interval:
            return np.zeros(len(points))
        along, vertices, tangents, tree = self._smoothed
        nearest = tree.query(points)[1]
        beyond = ((points - vertices[nearest]) * tangents[nearest]).sum(axis=1)
        return np.asarray(along[nearest] + beyond)

    @cached_property
    def _smoothed(self) -> tuple[NDArray[np.float64], Positions, Positions, Any]:
        """Close vertices of the smooth line: their distances, positions, directions and tree."""
        from scipy.spatial import KDTree

        at_receivers = np.concatenate([[0], np.cumsum(self._steps)])
        count = min(round(at_receivers[-1] / self.interval) * _VERTICES_PER_STATION, _MOST_VERTICES)
        along = np.linspace(0, at_receivers[-1], count + 1)
        sigma = SMOOTHING_STATIONS * _VERTICES_PER_STATION
        weights = np.exp(-0.5 * (np.arange(-3 * sigma, 3 * sigma + 1) / sigma) ** 2)

        def smooth(values: NDArray[np.float64]) -> NDArray[np.float64]:
            even = np.interp(along, at_receivers, values)
            extended = np.pad(even, 3 * sigma, "reflect", reflect_type="odd")
            return np.convolve(extended, weights / weights.sum(), "valid")

        vertices = np.column_stack([smooth(values) for values in self._receivers.T])
        tangents = np.gradient(vertices, axis=0)
        tangents /= np.maximum(np.hypot(*tangents.T), np.finfo(float).tiny)[:, None]
        return along, vertices, tangents, KDTree(vertices)
