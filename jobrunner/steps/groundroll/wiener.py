"""The two covariances across traces, and the Wiener estimate that they give.

A covariance is banded: its last axis is the lag, and [i, lag] is E z[i + lag] conj(z[i]). Each
is built as a sum of tapered outer products, and so is positive semi-definite.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from jobrunner.dsp.smoothing import gaussian
from jobrunner.steps.groundroll.frames import TINY, Mask, Reals, Spectra, power, sine, windows

NOISE_LAGS = 5
PATCH_HOP = 24
"""The signal's covariance is measured on patches of twice so many traces."""

_MARGIN = 4
"""Traces on each side of the noise that help to predict the signal under it."""
_UNCORRELATED = 0.005
"""The share of power added to the diagonal, which keeps the solve stable in float32."""
_UNKNOWN = 1e3
"""A dead or muted cell gets so many times its variance, so that its zero is not believed."""


def typical_covariance(cells: Spectra, lags: int) -> Spectra:
    """Average lag products over the spread and many frames, to [frame, band, 1, lag].

    Its diagonal averages 1 over the bands.
    """
    from scipy import fft

    length = fft.next_fast_len(cells.shape[2] + lags)
    products = gaussian(fft.ifft(power(fft.fft(cells, length)))[:, :, None, :lags], 10)
    return np.asarray(products / (products[..., :1].real.mean(axis=1, keepdims=True) + TINY))


def patch_covariances(signal: Spectra, present: Reals, lags: int) -> Spectra:
    """Average lag products over each patch of traces, to [frame, band, patch, lag].

    Nearby frames and bands lend their shape, but each keeps its own power.
    """
    from scipy import fft

    window = sine(PATCH_HOP)
    length = fft.next_fast_len(2 * PATCH_HOP + lags)
    spectra = power(fft.fft(windows(signal, PATCH_HOP) * window, length))
    products = fft.ihfft(spectra)[..., :lags]
    traces = windows(present, PATCH_HOP) @ np.square(window) + 1
    own = products[..., 0].real / traces
    products = gaussian(products, 0.8, 1.5)
    return np.asarray(products * (own / (products[..., 0].real + TINY))[..., None])


def noise_covariance(noise: Spectra) -> Spectra:
    """Multiply local amplitudes by a local correlation, to [frame, band, trace, lag].

    Ground roll changes its loudness from one trace to the next, and its slope more slowly.
    """
    size = np.sqrt(gaussian(power(noise), 0.5, 0.6, 0.6) + 1e-10)
    products = gaussian(_lagged(noise / size, NOISE_LAGS), 0, 0, 3, zero_padded=True)
    products = gaussian(products, 1, 0.4)
    size /= np.sqrt(products[..., 0].real + 1e-6)
    products *= _lagged(size, NOISE_LAGS) * _taper(NOISE_LAGS)
    return products


def estimate_noise(
    cells: Spectra, patches: Spectra, noise: Spectra, allowed: Reals, present: Reals
) -> Spectra:
    """Compute N (S + N)^-1 x across the traces, for each frame and band.

    S blends the `patches`, and N is `noise`. Only the cells that are `allowed` any are solved for.
    """
    lags = patches.shape[-1]
    blend = sliding_window_view(np.pad(sine(PATCH_HOP), (0, lags - 1)), lags)
    blend = np.repeat(blend * blend[:, :1] * _taper(lags), 2, axis=1)
    halves = patches.view(np.float32)[:, :, :, None]
    estimate = np.zeros_like(cells)
    for frame, start, stop in _runs(allowed[:, 0] > 0):
        first, last = start // PATCH_HOP, (stop - 1) // PATCH_HOP + 1
        blended = halves[frame, :, first:last] * blend[PATCH_HOP:]
        blended += halves[frame, :, first + 1 : last + 1] * blend[:PATCH_HOP]
        signal = blended.view(np.complex64).reshape(cells.shape[1], -1, lags)
        signal = signal[:, start - first * PATCH_HOP : stop - first * PATCH_HOP]
        part = np.s_[frame, :, start:stop]
        estimate[part] = _solve(cells[part], signal, noise[part].copy(), present[part])
    estimate *= allowed
    return estimate


def _runs(noisy: Mask) -> Iterator[tuple[int, int, int]]:
    """Give the frame, start and stop of each run of noisy traces, with its margins."""
    near = sliding_window_view(np.pad(noisy, [(0, 0), (_MARGIN, _MARGIN)]), 2 * _MARGIN + 1, 1)
    frames, edges = np.nonzero(np.diff(near.any(axis=-1), prepend=False, append=False))
    return zip(frames[::2].tolist(), edges[::2].tolist(), edges[1::2].tolist(), strict=True)


def _solve(cells: Spectra, signal: Spectra, noise: Spectra, present: Reals) -> Spectra:
    """Solve one frame, whose bands follow one another in a single banded matrix.

    Both covariances are overwritten.
    """
    from scipy.linalg import solveh_banded

    total, (_, traces, lags) = np.ascontiguousarray(signal), signal.shape
    for each in (total, noise):
        # The last traces of one band must not be tied to the first of the next.
        width = each.shape[-1]
        each[:, -width:] *= np.add.outer(np.arange(traces)[-width:], np.arange(width)) < traces
    noise[..., 0] = noise[..., 0].real * (1 + 2 * _UNCORRELATED)
    total[..., 0] = total[..., 0].real * (1 + _UNCORRELATED) + 1e-6
    total[..., :NOISE_LAGS] += noise
    total[..., 0] *= np.where(present > 0, 1, _UNKNOWN)
    matrix = total.reshape(-1, lags)[:, :traces].T
    solved = solveh_banded(matrix, cells.ravel(), overwrite_ab=True, lower=True, check_finite=False)
    diagonals = noise.reshape(-1, NOISE_LAGS).T
    estimate = diagonals[0] * solved
    for lag in range(1, NOISE_LAGS):
        estimate[lag:] += diagonals[lag, :-lag] * solved[:-lag]
        estimate[:-lag] += diagonals[lag, :-lag].conj() * solved[lag:]
    return np.asarray(estimate.reshape(cells.shape))


def _lagged(values: NDArray[Any], lags: int) -> NDArray[Any]:
    products, conjugate = np.zeros((*values.shape, lags), values.dtype), values.conj()
    for lag in range(min(lags, values.shape[-1])):
        pairs = values.shape[-1] - lag
        np.multiply(values[..., lag:], conjugate[..., :pairs], out=products[..., :pairs, lag])
    return products


def _taper(lags: int) -> Reals:
    """Make a window's autocorrelation, which cuts a covariance to a band and keeps it definite."""
    window = np.sin(np.pi * np.arange(1, lags + 1) / (lags + 1))
    return np.asarray(np.correlate(window, window, "full")[lags - 1 :] / (window @ window), "f4")
