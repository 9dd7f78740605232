"""What marks a reflection: it dips gently in all bands, and shares each trace's static."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jobrunner.dsp.smoothing import gaussian
from jobrunner.steps.groundroll.frames import TINY, Frequencies, Reals, Spectra, power

_STACK_WIDTH = 3
"""The standard deviation of a slant stack's weights, in traces."""
_STACK_REACH = 7
_SLOPES = 17
_SEMBLANCES = (0.15, 0.35)
"""Between these, a slant stack turns from chance into an event."""
_FRAMES_AT_ONCE = 4


def gentle_events(
    cells: Spectra, frequencies: Frequencies, steepest: float, spectrum: Reals
) -> Spectra:
    """Slant-stack each cell at its best slope, where the traces agree across the bands.

    `steepest` is in samples a trace. `spectrum`, [frame, band, 1], says which bands count.
    """
    size = np.sqrt(gaussian(power(cells), 0, 1) + TINY)
    # Each trace counts alike, however loud the noise on it.
    present = (size > 2 * TINY**0.5).astype(np.float32)
    units = cells * (present / size)
    weights = np.sqrt(spectrum) * gaussian(size, 0, 0, _STACK_WIDTH)
    weights /= weights.sum(axis=1, keepdims=True) + TINY
    weights /= _near(power(units)) * _near(present) + 1e-9

    distances = np.arange(-_STACK_REACH, _STACK_REACH + 1)[:, None]
    bell = np.exp(-0.5 * np.square(distances / _STACK_WIDTH))
    delays = distances * np.linspace(-steepest, steepest, _SLOPES)
    steering = bell / bell.sum() * np.exp(2j * np.pi * frequencies[:, None, None] * delays)
    steering = steering.astype(np.complex64)
    padded = np.pad(units, [(0, 0), (0, 0), (_STACK_REACH, _STACK_REACH)])
    neighbours = sliding_window_view(padded, len(distances), -1)

    events, traces = np.empty_like(cells), np.arange(cells.shape[2])
    for start in range(0, len(cells), _FRAMES_AT_ONCE):
        part = slice(start, start + _FRAMES_AT_ONCE)
        stacks = np.ascontiguousarray(neighbours[part]) @ steering
        semblance = np.einsum("fbt,fbts->fts", weights[part], power(stacks))
        best = traces * _SLOPES + semblance.argmax(axis=-1)
        trust = np.interp(semblance.max(axis=-1), _SEMBLANCES, (0, 1)).astype(np.float32)
        for frame, stack in enumerate(stacks):
            events[start + frame] = stack.reshape(len(stack), -1)[:, best[frame]] * trust[frame]
    return np.asarray(events / (_near(present / size) + TINY))


def static_turns(signal: Spectra, frequencies: Frequencies, longest: float) -> Spectra:
    """Find the phase factors, [band, trace], that line each trace up with the one before it.

    A static holds for the whole trace, so the quiet times tell it for the noisy ones. `longest`
    is the greatest shift between neighbours, in samples.
    """
    loudness = power(signal).mean(axis=1, keepdims=True)
    live = np.flatnonzero(loudness.any(axis=(0, 1)))
    units = (signal / np.sqrt(gaussian(loudness, 1, 0, 1) + TINY))[..., live]
    products = np.sum(units[..., 1:] * units[..., :-1].conj(), axis=0)
    trials = np.linspace(-longest, longest, 65)
    correlations = (np.exp(2j * np.pi * np.outer(trials, frequencies)) @ products).real
    shifts = np.zeros(signal.shape[2])
    shifts[live[1:]] = trials[correlations.argmax(axis=0)]
    return np.asarray(np.exp(2j * np.pi * np.outer(frequencies, np.cumsum(shifts))), np.complex64)


def _near(values: Reals) -> Reals:
    return gaussian(values, 0, 0, _STACK_WIDTH, zero_padded=True)
