"""The arithmetic of the running mean: totals over records, then over traces and samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jobrunner.dsp.moving_sum import moving_count, moving_sum
from jobrunner.steps.stat3d.aperture import Aperture
from jobrunner.traces.arrays import LARGEST_FLOAT, Numbers, Samples


@dataclass(frozen=True)
class Totals:
    """Holds what some records add up to at each place along a line."""

    amplitudes: NDArray[np.floating]
    """Places by samples."""
    live_traces: Numbers
    not_finite: Numbers | None
    """Places by samples: how many were left out of `amplitudes`. None if none was."""
    records: int = 1

    @classmethod
    def of(cls, samples: Samples, places: Numbers, width: int, aperture: Aperture) -> Totals:
        """Return the totals of one record's live traces, at these places of a line of `width`."""
        amplitudes: NDArray[np.floating] = samples
        if len(places) < width or np.any(np.diff(places) != 1):
            amplitudes = np.zeros((width, samples.shape[1]), np.float32)
            amplitudes[places] = samples
        not_finite, peak = None, _peak(amplitudes)
        if not np.isfinite(peak):
            finite = np.isfinite(amplitudes)
            amplitudes, not_finite = np.where(finite, amplitudes, 0), (~finite).astype(np.int64)
            peak = _peak(amplitudes)
        if 2 * peak * aperture.size > LARGEST_FLOAT:
            amplitudes = amplitudes.astype(np.float64)
        return cls(amplitudes, np.bincount(places, minlength=width), not_finite)

    @property
    def width(self) -> int:
        """The number of places along the line."""
        return len(self.live_traces)

    def __add__(self, other: Totals) -> Totals:
        if self.not_finite is None or other.not_finite is None:
            not_finite = other.not_finite if self.not_finite is None else self.not_finite
        else:
            not_finite = _add(self.not_finite, other.not_finite)
        return Totals(
            _add(self.amplitudes, other.amplitudes),
            _add(self.live_traces, other.live_traces),
            not_finite,
            self.records + other.records,
        )


def window_means(totals: Totals, aperture: Aperture, whole_divisor: bool = False) -> Samples:
    """Compute the means along the line at the centre of the records that make up `totals`.

    mean(i, j, k) = Σ x(i + a, j + b, k + c) / n over |a|, |b|, |c| up to the half apertures, where
    the sum takes the finite samples of live traces and n is their number, or the window's size.
    """
    sums = _box_sums(totals.amplitudes, aperture)
    sums /= aperture.size if whole_divisor else _counts(totals, aperture)
    return sums.astype(np.float32, copy=False)


def mostly_live(totals: Totals, aperture: Aperture, lines: int) -> NDArray[np.bool_]:
    """Mark where over half of the window's traces inside the volume, on `lines` lines, are live."""
    inside = lines * moving_count(totals.width, aperture.traces)
    return 2 * moving_sum(totals.live_traces, aperture.traces) > inside


def _counts(totals: Totals, aperture: Aperture) -> Samples:
    """Count the samples that each sum holds; 1 for none."""
    traces = moving_sum(totals.live_traces, aperture.traces)
    samples = moving_count(totals.amplitudes.shape[1], aperture.samples)
    if totals.not_finite is None:
        return np.outer(np.maximum(traces, 1).astype(np.float32), samples.astype(np.float32))
    left_out = _box_sums(_widened(totals.not_finite, totals.width), aperture)
    return np.asarray(np.maximum(traces[:, None] * samples - left_out, 1), np.float32)


def _box_sums(values: NDArray[Any], aperture: Aperture) -> NDArray[Any]:
    return moving_sum(moving_sum(values, aperture.traces, axis=0), aperture.samples, axis=1)


def _peak(values: NDArray[np.floating]) -> float:
    return float(np.maximum(values.max(), -values.min()))


def _add(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    width = max(len(first), len(second))
    return np.asarray(_widened(first, width) + _widened(second, width))


def _widened(values: NDArray[Any], width: int) -> NDArray[Any]:
    if len(values) == width:
        return values
    return np.concatenate(
        [values, np.zeros((width - len(values), *values.shape[1:]), values.dtype)]
    )
