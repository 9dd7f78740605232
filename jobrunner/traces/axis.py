"""The time axis that all traces of a stream share."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jobrunner.wording import plural

# A time this near a sample, in samples, is on it: 0.3 / 0.1 is just under 3.
ON_SAMPLE = 1e-6


@dataclass(frozen=True)
class TimeAxis:
    """Sample k, from 0, lies at ``delay_ms + k * interval_ms``."""

    samples: int
    interval_ms: float
    delay_ms: float = 0.0

    @property
    def end_ms(self) -> float:
        """The time of the last sample."""
        return self.time_ms(self.samples - 1)

    def time_ms(self, index: float) -> float:
        """Return the time of a sample, counted from 0."""
        return self.delay_ms + index * self.interval_ms

    def times_ms(self) -> NDArray[np.float64]:
        """Return the time of every sample."""
        return self.delay_ms + np.arange(self.samples, dtype=np.float64) * self.interval_ms

    def window(self, start_ms: float | None, end_ms: float | None) -> slice:
        """Select the samples from one time to another, both included. There may be none."""
        start = 0 if start_ms is None else math.ceil(self._index(start_ms) - ON_SAMPLE)
        stop = self.samples if end_ms is None else math.floor(self._index(end_ms) + ON_SAMPLE) + 1
        start = min(max(start, 0), self.samples)
        return slice(start, min(max(stop, start), self.samples))

    def _index(self, time_ms: float) -> float:
        return min(max((time_ms - self.delay_ms) / self.interval_ms, -2.0), self.samples + 1.0)

    def __str__(self) -> str:
        span = f"{self.delay_ms:g} to {self.end_ms:g} ms"
        return f"{self.samples} {plural('sample', self.samples)} at {self.interval_ms:g} ms, {span}"
