"""Working through traces a few at a time, and keeping NaN and infinity out of the work."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jobrunner.traces.arrays import Samples

_PIECE_SAMPLES = 2**17
VECTOR_TRACES = 8
"""The FFT takes up to so many traces at once, and is slower on those left over."""


def piece_traces(samples: int) -> int:
    """So few traces of this length that the intermediate arrays stay in the cache."""
    return VECTOR_TRACES * max(_PIECE_SAMPLES // (VECTOR_TRACES * samples), 1)


def pieces(traces: int, samples: int) -> Iterator[slice]:
    count = piece_traces(samples)
    return (slice(start, start + count) for start in range(0, traces, count))


def finite_or_zero(samples: Samples) -> Samples:
    """The samples with 0 for NaN and infinity; the very same array if it has none."""
    finite = np.isfinite(samples)
    return samples if finite.all() else np.where(finite, samples, np.float32(0))
