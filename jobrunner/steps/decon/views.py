"""Pictures of what a deconvolution did to one record."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from jobrunner.dsp.pieces import finite_or_zero
from jobrunner.plots.spectrum import power_spectrum
from jobrunner.steps.base import Chart, Heatmap, Line, View
from jobrunner.traces.arrays import Numbers, Samples

_SHOWN_CORRELATION = 0.5
_FLOOR = 1e-12


def pictures(
    windows: Mapping[str, Samples], trace_numbers: Numbers, interval_ms: float, gap: int, last: int
) -> list[View]:
    """Draw the autocorrelations and the mean spectrum of labelled design windows."""
    lags_ms = np.arange(min(2 * last + 1, next(iter(windows.values())).shape[1])) * interval_ms
    ends = [trace_numbers[0] - 0.5, trace_numbers[-1] + 0.5]
    bounds = [Line("gap", ends, [lags_ms[gap]] * 2), Line("length", ends, [lags_ms[last]] * 2)]
    views: list[View] = [
        Heatmap(
            f"Autocorrelations {label} decon",
            "trace",
            "lag (ms)",
            _autocorrelations(samples)[:, : len(lags_ms)],
            trace_numbers,
            lags_ms,
            lines=bounds,
            downward=True,
            limits=(-_SHOWN_CORRELATION, _SHOWN_CORRELATION),
            key_label="share of lag 0",
        )
        for label, samples in windows.items()
    ]
    spectra = [_spectrum(label, samples, interval_ms) for label, samples in windows.items()]
    title = "Spectrum of the design window, each trace scaled to one rms"
    return [*views, Chart(title, "frequency (Hz)", "dB below the peak", spectra)]


def _balanced(samples: Samples) -> Samples:
    values = finite_or_zero(samples).astype(np.float64)
    norms = np.linalg.norm(values, axis=1, keepdims=True)
    return np.asarray(values / np.where(norms > 0, norms, 1), np.float32)


def _autocorrelations(samples: Samples) -> Samples:
    spectra = np.fft.rfft(_balanced(samples), 2 * samples.shape[1])
    return np.asarray(np.fft.irfft(np.abs(spectra) ** 2), np.float32)


def _spectrum(label: str, samples: Samples, interval_ms: float) -> Line:
    hz, power = power_spectrum(_balanced(samples), interval_ms)
    return Line(label, hz, 10 * np.log10(power / (power.max() or 1) + _FLOOR))
