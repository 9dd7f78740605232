"""The stationary wavelet transform that swt1d and wfilter share.

It is circular at the trace's own length, so any length inverts with no padding to remember. Level
j splits the approximation a into a detail g * a and a coarser approximation h * a, with the taps
2^(j−1) samples apart. For an orthogonal wavelet scaled so that |H|² + |G|² = 1, the transform
keeps the energy and its transpose is its inverse.

The filters are applied by shifts rather than by FFT, so that a muted zone stays exactly zero and a
spike reaches no further than the filters do.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

from jobrunner.dsp.pieces import pieces
from jobrunner.steps.base.parameters import Parameters, param
from jobrunner.traces.arrays import Samples

THRESHOLD_WORD = "Horz05"

FORMER_RECORD = "RecNum before swt1d"
"""The implied header column from which wfilter gives RecNum back, within one job."""

_FAMILIES = {"db": range(1, 39), "sym": range(2, 21), "coif": range(1, 18)}
WAVELETS = ("haar", *(f"{name}{order}" for name, orders in _FAMILIES.items() for order in orders))
"""The orthogonal wavelets of PyWavelets, named here so that checking a job need not load it."""


def _known_wavelet(name: str) -> str:
    if name.lower() not in WAVELETS:
        choices = ", ".join(f"{n}{orders[0]} to {n}{orders[-1]}" for n, orders in _FAMILIES.items())
        raise ValueError(f'"{name}" is not an orthogonal wavelet; give one of haar, {choices}')
    return name.lower()


class WaveletParameters(Parameters):
    """Declares the wavelet and the levels, which swt1d and wfilter must share."""

    wavelet: Annotated[str, AfterValidator(_known_wavelet)] = param(
        "Wavelet: haar, dbN, symN or coifN; the same in swt1d and wfilter", "sym4"
    )
    levels: int = param("Number of detail scales; the same in swt1d and wfilter", 5, ge=1, le=16)

    @property
    def scales(self) -> int:
        """The number of scales: the details and the approximation."""
        return self.levels + 1


def decompose(samples: Samples, wavelet: str, levels: int) -> Samples:
    """Return scales by traces by samples: the details, finest first, then the approximation."""
    low, high = _filters(wavelet)
    scales = np.empty((levels + 1, *samples.shape), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in pieces(*samples.shape):
            smooth = samples[rows]
            for level in range(levels):
                scales[level, rows] = high.apply(smooth, 2**level)
                smooth = low.apply(smooth, 2**level)
            scales[levels, rows] = smooth
    return scales


def one_scale(samples: Samples, wavelet: str, levels: int, scale: int) -> Samples:
    """Compute what `decompose` gives at one index, without the other scales."""
    low, high = _filters(wavelet)
    result = np.empty(samples.shape, np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in pieces(*samples.shape):
            smooth = samples[rows]
            for level in range(scale):
                smooth = low.apply(smooth, 2**level)
            result[rows] = high.apply(smooth, 2**scale) if scale < levels else smooth
    return result


def reconstruct(scales: Samples, wavelet: str) -> Samples:
    """Put scales together into traces, which undoes `decompose`."""
    low, high = _filters(wavelet)
    samples: Samples = np.empty_like(scales[0], np.float32, order="C")
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in pieces(*samples.shape):
            smooth = scales[-1, rows]
            for level in reversed(range(len(scales) - 1)):
                smooth = low.apply(smooth, -(2**level))
                smooth += high.apply(scales[level, rows], -(2**level))
            samples[rows] = smooth
    return samples


def misfit(scales: Samples, wavelet: str) -> float:
    """Measure how far these are from being the scales of any traces, from 0 to 1 or more.

    The last detail is g * a and the approximation h * a, so h * detail = g * approximation.
    """
    low, high = _filters(wavelet)
    spacing = 2 ** (len(scales) - 2)
    detail, smooth = scales[-2:] / max(np.abs(scales[-2:]).max(), np.finfo(np.float32).tiny)
    difference = low.apply(detail, spacing) - high.apply(smooth, spacing)
    return float(np.abs(difference).max())


@dataclass(frozen=True)
class _Filter:
    taps: Samples
    centre: int
    """The tap that makes no shift, so that an event keeps about its time at every scale."""

    @classmethod
    def centred(cls, taps: NDArray[np.float64], weights: NDArray[np.float64]) -> _Filter:
        """Make a filter whose centre is the weighted mean place of its taps."""
        centre = np.average(np.arange(len(taps)), weights=weights)
        # Just under a half, so that rounding errors cannot tip haar's 0.5 either way.
        return cls(taps.astype(np.float32), int(centre + 0.49))

    def apply(self, samples: Samples, spacing: int) -> Samples:
        """Convolve circularly with taps so far apart; a negative spacing gives the transpose."""
        length = samples.shape[1]
        twice = np.concatenate([samples, samples], axis=1)
        result, term = np.zeros_like(samples), np.empty_like(samples)
        for index, tap in enumerate(self.taps):
            start = (self.centre - index) * spacing % length
            result += np.multiply(twice[:, start : start + length], tap, out=term)
        return result


@cache
def _filters(wavelet: str) -> tuple[_Filter, _Filter]:
    import pywt

    low, high = np.array(pywt.Wavelet(wavelet).filter_bank[:2]) / np.sqrt(2)
    # Later levels see what lies near 0 Hz, where a low-pass filter's delay is its centre of mass.
    return _Filter.centred(low, weights=low), _Filter.centred(high, weights=high**2)
