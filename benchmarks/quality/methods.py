"""The score, and the methods: groundroll blind, and the others tuned with the signal known."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import fft, ndimage

import jobrunner
from benchmarks.quality.records import Array, Case
from jobrunner.steps.eign.blocks import Block, Tiling
from jobrunner.steps.eign.footprints import of_vertices
from jobrunner.steps.eign.method import encode, train

_CORNERS_HZ = (0, *np.geomspace(4, 60, 20))
_SLOPES_MS = (0, *np.geomspace(0.5, 60, 20))
"""In ms a trace. Whatever is steeper is rejected."""


@dataclass(frozen=True, order=True)
class Score:
    """Holds an output's signal-to-noise ratio in the area, and the signal's amplitude in it."""

    decibels: float
    kept: float

    @classmethod
    def of(cls, case: Case, output: Array) -> Score:
        """Score a whole record. The signal alone has `kept` 1, and all zeros score 0 dB."""
        area = case.area
        return cls.of_values(case.signal[area], output[area])

    @classmethod
    def of_values(cls, signal: Array, output: Array) -> Score:
        """Score the samples in the area."""
        ratio = signal @ signal / np.sum(np.square(output - signal))
        return cls(float(10 * np.log10(ratio)), float(output @ signal / (signal @ signal)))


def groundroll(case: Case, given: bool) -> Array:
    """Run the step with no offsets, and with no parameter but, if `given`, the regions."""
    regions = [{"vertices": corners} for corners in case.regions if given]
    result = jobrunner.apply(
        "groundroll", case.samples, {"regions": regions}, interval_ms=case.interval_ms
    )
    return result.samples.astype(np.float64)


def tuned_filters(case: Case) -> dict[str, Score]:
    """Score the best low-cut, the best f-k fan, the best pair of them, and that with a limiter."""
    filters = [
        FourierFilters(case, gain, softness)
        for gain, softness in product((np.ones(1), _agc(case)), (0.2, 0.6))
    ]
    pairs = [each.output(*each.best_pair()) for each in filters]
    signal = case.signal[case.area]
    return {
        "low-cut": max(each.score(hertz, 0) for each in filters for hertz in _CORNERS_HZ),
        "f-k": max(each.score(0, slope) for each in filters for slope in _SLOPES_MS),
        "both": _best(signal, (each[case.area] for each in pairs)),
        "limited": _best(signal, (out for each in pairs for out in _limited(case, each))),
    }


class FourierFilters:
    """Applies zero-phase filters with sine-squared edges to one record, inside a gain."""

    def __init__(self, case: Case, gain: Array, softness: float) -> None:
        self._area, self._gain, self._softness = case.area, gain, softness
        self._signal, (traces, samples) = case.signal[self._area], case.signal.shape
        self._shape = fft.next_fast_len(traces * 3 // 2), fft.next_fast_len(samples * 5 // 4, True)
        self._plane = fft.rfft2(np.asarray(case.samples * gain, np.float32), self._shape)
        self._hertz = fft.rfftfreq(self._shape[1], case.interval_ms / 1000).astype(np.float32)
        self._cycles = np.abs(fft.fftfreq(self._shape[0]))[:, None].astype(np.float32) + 1e-9

    def output(self, hertz: float, slope_ms: float) -> Array:
        """Cut below a frequency and above a slope; 0 leaves either out."""
        plane = self._plane
        if hertz:
            plane = plane * self._edge(self._hertz / float(hertz))
        if slope_ms:
            plane = plane * self._edge(self._hertz * float(slope_ms / 1000) / self._cycles)
        traces, samples = self._area.shape
        return np.asarray(fft.irfft2(plane, self._shape)[:traces, :samples] / self._gain)

    def score(self, hertz: float, slope_ms: float) -> Score:
        """Score one setting."""
        return _best(self._signal, [self.output(hertz, slope_ms)[self._area]])

    def best_pair(self) -> tuple[float, float]:
        """Tune the corner and the slope in turn, from either end."""

        def corner(slope: float) -> float:
            return float(max(_CORNERS_HZ, key=lambda each: self.score(each, slope)))

        def slope(hertz: float) -> float:
            return float(max(_SLOPES_MS, key=lambda each: self.score(hertz, each)))

        pairs = [(hertz, slope(hertz)) for hertz in {corner(0), corner(slope(0))}]
        return max(pairs, key=lambda pair: self.score(*pair))

    def _edge(self, ratios: Array) -> Array:
        rise = np.clip((ratios - 1) / (2 * self._softness) + 0.5, 0, 1)
        return np.square(np.sin(np.pi / 2 * rise))


def tuned_eign(case: Case) -> Score:
    """Score the best of four blocks at three spans, with 1 to 12 vectors, balanced or not."""

    def outputs() -> Iterator[Array]:
        area, blocks = case.area, ((1, 16), (3, 8), (5, 8), (8, 8))
        for gain, (traces, samples), span_ms in product((1, _agc(case)), blocks, (32, 64, 128)):
            skip = max(round(span_ms / case.interval_ms / samples), 1)
            block = Block(Tiling(traces, 1, traces - 1), Tiling(samples, skip, samples - 1))
            given = np.asarray(case.samples * gain, np.float32)
            residuals = {count: given.copy() for count in (1, 2, 4, 6, 8, 12)}
            for corners in case.regions:
                found = of_vertices(corners, np.full(len(given), True), given.shape[1])
                if found and (basis := train(given[found.box], found.mask, block)):
                    for count, residual in residuals.items():
                        vectors = basis.vectors[:count]
                        residual[found.box] -= encode(given[found.box], found.mask, block, vectors)
            yield from ((each / gain)[area].astype(np.float64) for each in residuals.values())

    return _best(case.signal[case.area], outputs())


def _best(signal: Array, outputs: Iterable[Array]) -> Score:
    """Give each output the overall gain that suits it best, and take the highest score."""
    scaled = (each * (each @ signal) / (each @ each + 1e-30) for each in outputs)
    return max(Score.of_values(signal, each) for each in scaled)


def _agc(case: Case) -> Array:
    power = ndimage.uniform_filter1d(case.samples**2, round(400 / case.interval_ms))
    return np.asarray(1 / np.sqrt(power + 1e-6))


def _limited(case: Case, output: Array) -> Iterator[Array]:
    """Turn down, in 19 ways, whatever is still louder than the true signal."""
    area = case.area
    power = ndimage.uniform_filter1d(output**2, round(100 / case.interval_ms))[area]
    power /= np.mean(case.signal[area] ** 2)
    yield output[area]
    for limit, hardness in product((0.25, 0.5, 1, 2, 4, 16), (1, 1.5, 2)):
        yield output[area] / (1 + np.square(power / limit)) ** (hardness / 4)
