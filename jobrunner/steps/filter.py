"""Zero-phase band-pass filtering."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from jobrunner.dsp.pieces import VECTOR_TRACES, piece_traces, pieces
from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import Chart, Context, Line, Purpose, Step, Transform, param
from jobrunner.steps.common.live import change_live
from jobrunner.traces.arrays import Samples
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream

Corners = tuple[float, ...]

_RINGING_PERIODS = 3.0
"""A slope of width w rings for about this many times 1 / w."""


class Filter(Step):
    """Band-pass each trace, with zero phase, on four corner frequencies.

    Nothing passes below the first corner or above the fourth, and everything between the second
    and third. The slopes between are sine-squared; the narrower they are, the more they ring.

    - For a high-cut, make the first two corners 0. For a low-cut, put the last two at or above
      the Nyquist frequency.
    - The operator tapers off from 2/w to 3/w seconds, where w is the narrowest slope's width in
      Hz. Traces are padded by as much, so nothing wraps round from one end to the other.
    - NaN and infinity stay where they are, and count as 0 for the rest of the trace.
    - Dead traces pass unchanged.
    """

    name = "filter"
    listed_under = Purpose.SIGNAL
    example = "filter: {corners_hz: [8, 14, 60, 80]}"
    shorthand = "corners_hz"

    corners_hz: tuple[Annotated[float, Field(ge=0, le=1e12)], ...] = param(
        "The four corners, from low to high", unit="Hz", min_length=4, max_length=4
    )

    @model_validator(mode="after")
    def _corners_rise(self) -> Self:
        corners = self.corners_hz
        if list(corners) != sorted(corners) or corners[0] == corners[-1]:
            raise ParameterError("corners_hz", "the corners must rise, as in [8, 14, 60, 80]")
        return self

    def plan(self, context: Context, *inputs: Stream) -> Transform:
        (stream,) = inputs
        corners, interval_ms = self.corners_hz, stream.axis.interval_ms
        nyquist = 500 / interval_ms
        if corners[0] >= nyquist:
            raise ParameterError(
                "corners_hz",
                f"the band starts at {corners[0]:g} Hz, but samples {interval_ms:g} ms apart hold "
                f"nothing above {nyquist:g} Hz; lower the corners",
            )
        if corners[1] > nyquist or corners[2] < nyquist < corners[3]:
            context.log.warn(
                f"a slope runs past {nyquist:g} Hz, the most that samples {interval_ms:g} ms apart "
                "hold, and is cut short there; lower the corners"
            )

        def apply(traces: Traces, log: Log) -> Traces:
            return change_live(traces, lambda live: band_pass(live.samples, interval_ms, corners))

        frequencies = np.linspace(0, nyquist, 501)
        line = Line("response", frequencies, response(frequencies, corners))
        chart = Chart("Filter response", "frequency (Hz)", "amplitude", [line])
        used = {"Nyquist frequency in Hz": nyquist}
        return Transform(output=stream, apply=apply, used=used, views=lambda record: [chart])


def band_pass(samples: Samples, interval_ms: float, corners_hz: Corners) -> Samples:
    """Convolve each trace with the zero-phase operator whose amplitude spectrum is `response`."""
    gains = _gains(samples.shape[1], interval_ms, tuple(corners_hz))
    with np.errstate(over="ignore", invalid="ignore"):
        filtered = _shape_spectra(samples, gains)
        # NaN, infinity or a sum too large for float32 spoils a trace; those are done again.
        spoilt = ~np.isfinite(filtered).all(axis=1)
        if spoilt.any():
            given = samples[spoilt].astype(np.float64)
            finite = np.isfinite(given)
            again = _shape_spectra(np.where(finite, given, 0), gains)
            filtered[spoilt] = np.where(finite, again, given)
    return filtered


def response(frequencies_hz: NDArray[np.floating], corners_hz: Corners) -> NDArray[np.float64]:
    """Return gains of 0 outside the corners, 1 between the inner two, and sin² along each slope."""
    low_cut, low_pass, high_pass, high_cut = corners_hz
    rising = _slope(frequencies_hz - low_cut, low_pass - low_cut)
    return rising * _slope(high_cut - frequencies_hz, high_cut - high_pass)


def _slope(inside: NDArray[np.floating], width: float) -> NDArray[np.float64]:
    fraction = np.clip(inside, 0, width) / width if width else inside >= 0
    return np.asarray(np.sin(np.pi / 2 * fraction) ** 2, np.float64)


def _shape_spectra(samples: NDArray[np.floating], gains: NDArray[np.float64]) -> Samples:
    (total, count), length = samples.shape, 2 * (len(gains) - 1)
    padded = np.zeros((piece_traces(length), length), samples.dtype)
    gain_pairs = np.repeat(gains, 2).astype(samples.dtype)
    shaped = np.empty(samples.shape, np.float32)
    for rows in pieces(total, length):
        used = len(samples[rows])
        padded[:used, :count] = samples[rows]
        # With no trace left over from the FFT's vector lanes, all are rounded alike.
        lanes = padded[: VECTOR_TRACES * math.ceil(used / VECTOR_TRACES)]
        # With its default norm NumPy works in float64, at a quarter of the speed.
        spectra = np.fft.rfft(lanes, norm="ortho")
        spectra.view(samples.dtype)[:] *= gain_pairs
        shaped[rows] = np.fft.irfft(spectra, length, norm="ortho")[:used, :count]
    return shaped


@lru_cache(maxsize=16)
def _gains(count: int, interval_ms: float, corners_hz: Corners) -> NDArray[np.float64]:
    """Compute the operator's spectrum, at a length that leaves it no way to wrap round.

    Padding alone would not do: first breaks can be 80 dB above the end of a trace, where AGC
    then brings up the faintest tail. So the operator is brought to an end within the padding.
    """
    reach = _reach(interval_ms, corners_hz)
    lags = np.arange(int(min(reach, count - 1)) + 1)
    fine = _quick_length(max(8 * len(lags), 2**14))
    operator = np.fft.irfft(response(np.fft.rfftfreq(fine, interval_ms / 1000), corners_hz))
    half = operator[lags] * _slope(3 * (1 - lags / reach), 1.0)
    return np.asarray(2 * np.fft.rfft(half, _quick_length(count + int(lags[-1]))).real - half[0])


def _reach(interval_ms: float, corners_hz: Corners) -> float:
    """Estimate for how many samples the narrowest slope rings."""
    low_cut, low_pass, high_pass, high_cut = corners_hz
    nyquist = 500 / interval_ms
    widths = [nyquist]
    if low_pass > 0:
        widths.append(min(low_pass, nyquist) - low_cut)
    if high_pass < nyquist:
        widths.append(min(high_cut, nyquist) - high_pass)
    return _RINGING_PERIODS * 2 * nyquist / min(widths) if min(widths) > 0 else math.inf


def _quick_length(least: int) -> int:
    """Find an even length of small prime factors, which the FFT is quick at."""
    odd_parts = (3**threes * 5**fives for threes in range(4) for fives in range(3))
    return min(int(odd) << max(math.ceil(math.log2(least / odd)), 1) for odd in odd_parts)
