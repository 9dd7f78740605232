"""The earth under a synthetic line, and the times at which its events arrive.

It is the earth that time migration assumes. A point at position x and vertical two-way time τ has
an rms velocity v, and a wave from s by way of that point to r arrives at

    t = √(τ²/4 + (x − s)²/v²) + √(τ²/4 + (x − r)²/v²).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jobrunner.steps.synth.events import add_wavelets
from jobrunner.traces.arrays import Floats, Samples
from jobrunner.traces.axis import TimeAxis

# Times are fractions of the last sample's, so that the earth suits a line of any scale.
FLAT_REFLECTORS = {0.15: 0.8, 0.25: -0.9, 0.4: 1.0, 0.5: -0.7, 0.75: 0.9, 0.9: -0.8}
"""The strength of the reflector at each time."""
DIFFRACTOR_TIME = 0.325
DIPPING_TIME = 0.625
"""In the middle of the line."""

_DIP_DEGREES = 8.0
_DIP_REACH = 0.09
"""On a long line the dip is gentler: the reflector stays this near its time, and crosses none."""
_DIFFRACTOR_STRENGTH = 0.6
_SEARCH_ROUNDS = 40


@dataclass(frozen=True)
class LineEarth:
    """Holds flat reflectors, one that dips and a diffractor, under known rms velocities."""

    end_ms: float
    velocities: tuple[float, float]
    """At time 0 and at `end_ms`, in the middle of the line."""
    lateral_change: float
    """The fraction of those by which velocities rise from the first midpoint to the last."""
    middle: float
    length: float

    def velocity(self, x: Floats | float, time_ms: Floats | float) -> Floats:
        """Return the rms velocity at a position and a vertical two-way time."""
        along = np.clip((x - self.middle) / self.length, -0.5, 0.5)
        in_middle = np.interp(time_ms, (0, self.end_ms), self.velocities)
        return np.asarray(in_middle * (1 + self.lateral_change * along))

    @property
    def dip_ms(self) -> float:
        """The vertical two-way time that the dipping reflector gains in a unit of length."""
        velocity = float(self.velocity(self.middle, DIPPING_TIME * self.end_ms))
        steepest = 2000 * math.tan(math.radians(_DIP_DEGREES)) / velocity
        return min(steepest, 2 * _DIP_REACH * self.end_ms / self.length)

    def add_events(
        self,
        samples: Samples,
        axis: TimeAxis,
        sources: Floats,
        receivers: Floats,
        amplitude: float,
        peak_hz: float,
    ) -> None:
        """Add the reflections and the diffraction to each trace."""
        for times_ms, strengths in self._events(sources, receivers):
            add_wavelets(samples, axis, times_ms, amplitude * strengths, peak_hz)

    def facts(self, unit: str) -> dict[str, object]:
        """Describe the earth for the listing."""
        times = ", ".join(f"{part * self.end_ms:g}" for part in FLAT_REFLECTORS)
        middle = f"midpoint_x {self.middle:g} {unit}"
        top, bottom = self.velocities
        return {
            "rms velocity": f"{top:g} {unit}/s at 0 ms to {bottom:g} at {self.end_ms:g} ms",
            "flat reflectors": f"{times} ms",
            "dipping reflector": f"{DIPPING_TIME * self.end_ms:g} ms at {middle}, "
            f"and {100 * self.dip_ms:.4g} ms later every 100 {unit}",
            "diffractor": f"{DIFFRACTOR_TIME * self.end_ms:g} ms at {middle}",
        }

    def _events(
        self, sources: Floats, receivers: Floats
    ) -> Iterator[tuple[Floats, Floats | float]]:
        midpoints = (sources + receivers) / 2
        for part, strength in FLAT_REFLECTORS.items():
            yield self._arrivals_ms(sources, receivers, midpoints, part * self.end_ms), strength
        yield self._dipping_arrivals_ms(sources, receivers), 1.0
        apex_ms = DIFFRACTOR_TIME * self.end_ms
        times_ms = self._arrivals_ms(sources, receivers, self.middle, apex_ms)
        yield times_ms, _DIFFRACTOR_STRENGTH * (apex_ms / np.maximum(times_ms, 1e-30)) ** 1.5

    def _arrivals_ms(
        self, sources: Floats, receivers: Floats, x: Floats | float, time_ms: Floats | float
    ) -> Floats:
        slowness_ms = 1000 / self.velocity(x, time_ms)
        down, up = (np.hypot(time_ms / 2, (x - end) * slowness_ms) for end in (sources, receivers))
        return np.asarray(down + up)

    def _dipping_arrivals_ms(self, sources: Floats, receivers: Floats) -> Floats:
        """Find the quickest path by way of the reflector, cutting a third off each round."""
        dip_ms = self.dip_ms

        def by_way_of(x: Floats) -> Floats:
            time_ms = DIPPING_TIME * self.end_ms + dip_ms * (x - self.middle)
            return self._arrivals_ms(sources, receivers, x, time_ms)

        depth = self.end_ms * max(self.velocities) / 2000
        low, high = np.minimum(sources, receivers) - depth, np.maximum(sources, receivers) + depth
        for _ in range(_SEARCH_ROUNDS):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            on_left = by_way_of(left) < by_way_of(right)
            low, high = np.where(on_left, low, left), np.where(on_left, right, high)
        return by_way_of((low + high) / 2)
