"""Instantaneous attributes, from the analytic signal."""

from __future__ import annotations

from functools import lru_cache, partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from jobrunner.dsp.pieces import finite_or_zero, pieces
from jobrunner.errors import StartjobError
from jobrunner.log import Log
from jobrunner.steps.base import Context, Purpose, Step, Transform, param
from jobrunner.traces.arrays import Samples
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream

Attribute = Literal["envelope", "phase", "frequency", "quadrature"]

# With a larger prime factor in its length, a trace is quicker to filter at twice the length.
_LARGEST_QUICK_FACTOR = 43


class Asig(Step):
    """Turn each trace into an instantaneous attribute of its analytic signal.

    - envelope: the magnitude of the analytic signal.
    - phase: its angle in degrees, from −180 to 180; 0 at a peak of the trace.
    - frequency: the rate of change of the phase in Hz. It may be negative where the envelope is
      near zero.
    - quadrature: the Hilbert transform, which turns a cosine into a sine.

    The transform takes a trace as periodic, so a loud end shows at the start. NaN and infinity
    count as zero, and a dead trace comes out as zeros. Auxiliary traces pass unchanged.
    """

    name = "asig"
    listed_under = Purpose.INSPECTION
    example = "asig: {attribute: frequency}"
    shorthand = "attribute"

    attribute: Attribute = param("What to compute", "envelope")

    def plan(self, context: Context, *inputs: Stream) -> Transform:
        (stream,) = inputs
        if self.attribute == "frequency" and stream.axis.samples < 2:
            raise StartjobError("a frequency takes two samples, and the input's traces have one")
        return Transform(output=stream, apply=partial(self._apply, stream.axis.interval_ms))

    def _apply(self, interval_ms: float, traces: Traces, log: Log) -> Traces:
        values = instantaneous(traces.samples, self.attribute, interval_ms)
        values[traces.headers.dead] = 0
        auxiliary = traces.headers.auxiliary
        values[auxiliary] = traces.samples[auxiliary]
        return traces.with_samples(values)


def instantaneous(samples: Samples, attribute: Attribute, interval_ms: float) -> Samples:
    """Compute an attribute of z = x + iH(x), where H multiplies the spectrum by −i sign(f).

    The envelope is |z|, the phase is arg z, and the frequency is the central difference of the
    unwrapped phase.
    """
    result = np.empty_like(samples)
    for rows in pieces(*samples.shape):
        real, gains = _normalised(samples[rows])
        values = _attribute(real, _quadrature(real), attribute, interval_ms)
        in_amplitude = attribute in ("envelope", "quadrature")
        with np.errstate(over="ignore"):
            np.multiply(values, gains if in_amplitude else gains > 0, out=result[rows])
    return result


def _normalised(samples: Samples) -> tuple[Samples, Samples]:
    """Scale traces so that float32 holds their squares; return the gains too, 0 if empty."""
    peaks = np.maximum(samples.max(axis=1), -samples.min(axis=1))[:, None]
    if not np.isfinite(peaks).all():
        return _normalised(finite_or_zero(samples))
    # A power of two, so that the scaling is exact.
    gains = np.ldexp(np.float32(1), np.clip(np.frexp(peaks)[1], -100, 100))
    return samples * (1 / gains), gains * (peaks > 0)


def _attribute(real: Samples, imaginary: Samples, name: Attribute, interval_ms: float) -> Samples:
    """Compute an attribute from the two parts of the signal, and overwrite `real` to do so."""
    if name == "quadrature":
        return imaginary
    if name == "envelope":
        power = np.square(real, out=real)
        power += np.square(imaginary)
        return np.sqrt(power, out=power)
    turns = np.arctan2(imaginary, real, out=real)
    turns /= 2 * np.pi
    if name == "phase":
        return turns * np.float32(360)
    steps = np.diff(turns)
    steps -= np.rint(steps)
    np.add(steps[:, 1:], steps[:, :-1], out=turns[:, 1:-1])
    turns[:, [0, -1]] = 2 * steps[:, [0, -1]]
    return turns * np.float32(500 / interval_ms)


def _quadrature(samples: Samples) -> Samples:
    length = samples.shape[1]
    size, response = _hilbert_filter(length)
    # NumPy's transform is twice as slow if it does the padding itself, and again with the default
    # norm, which makes it work in float64.
    padded = samples if size == length else np.pad(samples, ((0, 0), (0, size - length)))
    spectra = np.fft.rfft(padded, norm="forward")
    spectra *= response
    return np.asarray(np.fft.irfft(spectra, size, norm="forward")[:, :length], np.float32)


@lru_cache(maxsize=8)
def _hilbert_filter(length: int) -> tuple[int, NDArray[np.complex64]]:
    """Choose an FFT size, and give at that size the circular transform over `length`."""
    response = np.zeros(length // 2 + 1, np.complex128)
    response[1 : (length + 1) // 2] = -1j
    if _has_no_factor_above(_LARGEST_QUICK_FACTOR, length):
        return length, response.astype(np.complex64)
    size = 2 * length
    while not _has_no_factor_above(5, size):
        size += 1
    period = np.fft.irfft(response, length)
    both_ways = np.concatenate([period, np.zeros(size - 2 * length), period])
    return size, np.fft.rfft(both_ways).astype(np.complex64)


def _has_no_factor_above(largest: int, number: int) -> bool:
    for factor in range(2, largest + 1):
        while number % factor == 0:
            number //= factor
    return number == 1
