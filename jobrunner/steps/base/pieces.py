"""Working through traces a few at a time, and keeping NaN and infinity out of the work."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jobrunner.traces.record import Samples

_PIECE_SAMPLES = 2**17
_VECTOR_TRACES = 8


def pieces(samples: Samples) -> Iterator[slice]:
    """Runs of traces so short that the intermediate arrays of each stay in the cache."""
    # The FFT takes several traces at once, and is slower on those left over.
    count = _VECTOR_TRACES * max(_PIECE_SAMPLES // (_VECTOR_TRACES * samples.shape[1]), 1)
    return (slice(start, start + count) for start in range(0, len(samples), count))


def finite_or_zero(samples: Samples) -> Samples:
    """The samples with 0 for NaN and infinity; the very same array if it has none."""
    finite = np.isfinite(samples)
    return samples if finite.all() else np.where(finite, samples, np.float32(0))
