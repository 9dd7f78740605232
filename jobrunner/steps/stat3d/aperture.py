"""How the times and distances that a user gives are fitted to the volume's own grid."""

from __future__ import annotations

import math
from dataclasses import dataclass

from jobrunner.errors import ParameterError
from jobrunner.traces.axis import TimeAxis

DEFAULT_HALF_STEPS = 3
MAX_HALF_STEPS = 1_000_000

# A length this near a multiple, relatively, is on it: a header's float32 holds 12.3 as 12.3000002.
_ON_MULTIPLE = 1e-6


@dataclass(frozen=True)
class Aperture:
    """Says how far the window reaches to each side of its centre."""

    records: int
    traces: int
    samples: int

    @property
    def shape(self) -> tuple[int, int, int]:
        """The whole window's numbers of records, traces and samples."""
        return 2 * self.records + 1, 2 * self.traces + 1, 2 * self.samples + 1

    @property
    def size(self) -> int:
        """The number of samples in the whole window."""
        return math.prod(self.shape)

    def __str__(self) -> str:
        return "{} records x {} traces x {} samples".format(*self.shape)


def steps_enclosed(length: float, step: float) -> int:
    """Count the whole steps that fit into a length: at least 1, at most just over the limit.

    >>> steps_enclosed(11, 4), steps_enclosed(0.3, 0.1), steps_enclosed(-5, 4)
    (2, 3, 1)
    """
    return math.floor(min(max(length / step * (1 + _ON_MULTIPLE), 1), MAX_HALF_STEPS + 1))


def is_raised(length: float, step: float) -> bool:
    """Tell whether `steps_enclosed` gives more than the length holds."""
    return length / step * (1 + _ON_MULTIPLE) < 1


def half_steps(parameter: str, length: float | None, step: float) -> int:
    """Turn a half aperture into a number of samples, traces or records."""
    if length is None:
        return DEFAULT_HALF_STEPS
    steps = steps_enclosed(length, step)
    if steps > MAX_HALF_STEPS:
        raise ParameterError(
            parameter,
            f"{parameter} ({length:g}) is over the limit of {MAX_HALF_STEPS:,} steps of {step:g}; "
            "check its unit",
        )
    return steps


def select_samples(
    axis: TimeAxis, start_ms: float | None, skip_ms: float | None, end_ms: float | None
) -> range:
    """Return the indices of the samples to process."""
    if end_ms is not None and end_ms <= axis.delay_ms:
        end_ms = None
    if start_ms is not None and end_ms is not None and end_ms <= start_ms:
        raise ParameterError(
            "end_ms", f"end_ms ({end_ms:g}) must be greater than start_ms ({start_ms:g})"
        )
    last = axis.samples - 1
    start = min(axis.window(start_ms, None).start, last)
    skip = 1 if skip_ms is None else min(steps_enclosed(skip_ms, axis.interval_ms), max(last, 1))
    selected = range(start, axis.window(None, end_ms).stop, skip)
    if not selected:
        raise ParameterError(
            "end_ms", f"no sample lies between start_ms and end_ms; the input has {axis}"
        )
    return selected
