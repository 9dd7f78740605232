"""Short-time spectra. Their arrays are [frame, band, trace], and one element is a cell.

Times are in samples and frequencies in cycles a sample, so that no scale is built in.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Reals = NDArray[np.float32]
Spectra = NDArray[np.complex64]
Frequencies = NDArray[np.float64]
Mask = NDArray[np.bool_]

TINY = 1e-20
"""Keeps a division by a power finite. Samples are scaled to about 1 beforehand."""

_PERIODS = 4
_SHORTEST_HOP = 8


@dataclass(frozen=True)
class Frames:
    """Cuts traces into half-overlapping windows; frame j is centred on sample j times `hop`."""

    hop: int

    @classmethod
    def suited_to(cls, frequency: float, samples: int) -> Frames:
        """Choose windows of four periods, which puts the frequency in band 4."""
        from scipy.fft import next_fast_len

        hop = max(min(round(_PERIODS / 2 / frequency), samples // 4), _SHORTEST_HOP)
        return cls(next_fast_len(hop, real=True))

    @property
    def frequencies(self) -> Frequencies:
        """Give the centre of each band."""
        return np.arange(self.hop + 1) / (2 * self.hop)

    def analyse(self, samples: Reals) -> Spectra:
        """Turn traces into cells."""
        from scipy import fft

        spectra = fft.rfft(windows(samples, self.hop) * sine(self.hop))
        return np.ascontiguousarray(spectra.transpose(1, 2, 0))

    def synthesise(self, cells: Spectra, samples: int) -> Reals:
        """Turn cells back into traces of this length."""
        from scipy import fft

        pieces = fft.irfft(cells.transpose(2, 0, 1), 2 * self.hop) * sine(self.hop)
        joined = pieces[:, :-1, self.hop :] + pieces[:, 1:, : self.hop]
        return np.asarray(joined.reshape(len(joined), -1)[:, :samples])

    def share(self, weights: NDArray[Any], beyond: Literal["constant", "edge"]) -> Reals:
        """Average weights on samples over each window, to [frame, 1, trace]."""
        cut = windows(weights.astype(np.float32), self.hop, beyond)
        shares = np.einsum("tfs,s->ft", cut, np.square(sine(self.hop)) / self.hop, order="C")
        return np.asarray(shares[:, None])


def windows(
    values: NDArray[Any], hop: int, beyond: Literal["constant", "edge"] = "constant"
) -> NDArray[Any]:
    """View the last axis as windows of two hops, so that every element lies in two of them."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(hop, 2 * hop - 1)], beyond)
    return sliding_window_view(padded, 2 * hop, -1)[..., ::hop, :]


def sine(hop: int) -> Reals:
    """Make the window whose squares, a hop apart, sum to 1."""
    return np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)).astype(np.float32)


def power(cells: NDArray[Any]) -> Reals:
    """Square each cell's magnitude."""
    magnitudes = np.abs(cells)
    return np.asarray(np.square(magnitudes, out=magnitudes))


def median_frequency(samples: Reals, where: Mask) -> float:
    """Find the frequency that halves the energy in `where`, with loud and quiet traces alike."""
    from scipy import fft

    every = max(len(samples) // 32, 1)
    rows = np.flatnonzero(where.any(axis=1))[::every]
    length = fft.next_fast_len(samples.shape[1], real=True)
    spectra = power(fft.rfft(samples[rows] * where[rows], length))[:, 1:]
    weights = where[rows].sum(axis=1) / (spectra.sum(axis=1, dtype=np.float64) + TINY)
    energy = np.cumsum(weights @ spectra)
    return float((np.searchsorted(energy, energy[-1] / 2) + 1) / length)
