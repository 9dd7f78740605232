"""Noise removed and signal lost by eign, a low-cut filter and an f-k fan filter.

Run it as ``python -m benchmarks.quality``; docs/eign-quality.md gives the method.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import jobrunner
from jobrunner.steps.eign.footprints import of_vertices
from jobrunner.steps.eign.method import Block, Tiling, encode, train

FIELD = Path(__file__).resolve().parents[2] / "shared" / "data" / "field"
LOSS_DB = 0.3
"""The methods are compared by the most that each removes while losing no more than this."""
SIGNAL_RMS = 0.3
"""Of the known reflections, against about 1 for a record after AGC."""
STATICS_MS = 4
BLOCKS = ((1, 16), (1, 32), (3, 8), (3, 16), (3, 32), (5, 8), (5, 16), (8, 8), (8, 16))

Vectors = NDArray[np.float64]
Array = NDArray[np.floating]
Filter = Callable[[Array], Array]
Vertices = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    noise: Array
    signal: Array
    interval_ms: float
    spacing: float
    period_ms: float
    """Of the noise; it sets the skips that are tried."""
    vertices: Vertices


@dataclass(frozen=True)
class Score:
    removed_db: float
    lost_db: float
    setting: str

    def __str__(self) -> str:
        return f"{self.removed_db:.1f} / {self.lost_db:.2f} ({self.setting})"


def region_of(case: Case) -> tuple[tuple[slice, slice], NDArray[np.bool_]]:
    found = of_vertices(case.vertices, np.full(len(case.noise), True), case.noise.shape[1])
    assert found is not None
    return found.box, found.mask


def score(case: Case, clean: Filter, setting: str) -> Score:
    """All three methods are linear once set, so noise and signal can go through them apart."""
    box, mask = region_of(case)

    def drop_db(given: Array) -> float:
        before, after = (np.sum(np.square(each[box][mask])) for each in (given, clean(given)))
        return float(10 * np.log10(before / after))

    return Score(drop_db(case.noise), drop_db(case.signal), setting)


def best(scores: Iterable[Score]) -> Score:
    allowed = [each for each in scores if each.lost_db <= LOSS_DB]
    return max(allowed, key=lambda each: each.removed_db, default=Score(0, 0, "none"))


def trained(case: Case, traces: int, samples: int, skip: int) -> tuple[Block, Vectors]:
    """At full overlap and, as in real use, on noise and signal together."""
    box, mask = region_of(case)
    block = Block(Tiling(traces, 1, traces - 1), Tiling(samples, skip, samples - 1))
    basis = train((case.noise + case.signal)[box], mask, block)
    return block, basis.vectors if basis else np.empty((0, block.size))


def eign(case: Case, block: Block, vectors: Vectors, remark: str = "") -> Score:
    box, mask = region_of(case)

    def clean(given: Array) -> Array:
        residual = given.copy()
        residual[box] -= encode(given[box], mask, block, vectors)
        return residual

    shape = f"{block.traces.size} × {block.samples.size}, skip {block.samples.skip}"
    return score(case, clean, f"{shape}, {len(vectors)}{remark}")


def eign_sweep(case: Case) -> Iterator[Score]:
    """For each block, as many vectors as the loss allows: the strongest, then those that dip."""
    for (traces, samples), periods in product(BLOCKS, (0.6, 1, 2)):
        skip = max(round(periods * case.period_ms / case.interval_ms / samples), 1)
        block, vectors = trained(case, traces, samples, skip)
        flat_share = traces * np.square(vectors.reshape(-1, *block.shape).mean(axis=1)).sum(axis=1)
        for choice, remark in ((vectors, " strongest"), (vectors[flat_share < 0.2], " dipping")):
            low, high = 0, len(choice) + 1
            while (count := (low + high) // 2) > low:
                yield (found := eign(case, block, choice[:count], remark))
                low, high = (count, high) if found.lost_db <= LOSS_DB else (low, count)


def fourier_score(case: Case, gain: Callable[[Array, Array], Array], setting: str) -> Score:
    """For a zero-phase filter on the whole record, with its gain by frequency and wavenumber."""
    traces, samples = case.noise.shape
    padded = 2 * traces, 2 * samples
    hertz = np.fft.rfftfreq(padded[1], case.interval_ms / 1000)
    gains = gain(hertz, np.abs(np.fft.fftfreq(padded[0], case.spacing))[:, None])

    def clean(given: Array) -> Array:
        return np.fft.irfft2(np.fft.rfft2(given, padded) * gains, padded)[:traces, :samples]

    return score(case, clean, setting)


def _slope(values: Array, middle: float) -> Array:
    """From 0 to 1 as sin², between 0.8 and 1.2 times `middle`."""
    return np.asarray(np.sin(np.pi / 2 * np.clip((values / middle - 0.8) / 0.4, 0, 1)) ** 2)


def low_cut(case: Case, hertz: float) -> Score:
    return fourier_score(case, lambda f, k: _slope(f, hertz), f"{hertz:.1f} Hz")


def fk_fan(case: Case, velocity: float) -> Score:
    def gain(f: Array, k: Array) -> Array:
        return _slope(f / np.maximum(k, 1e-12), velocity)

    return fourier_score(case, gain, f"{velocity:.0f} m/s")


def at_the_loss(method: Callable[[float], Score], low: float, high: float) -> Score:
    """A filter set as hard as the loss allows, by bisection."""
    scores = []
    for _ in range(10):
        middle = (low * high) ** 0.5
        scores.append(method(middle))
        low, high = (middle, high) if scores[-1].lost_db <= LOSS_DB else (low, middle)
    return best(scores)


def reflections(offsets: Array, samples: int, interval_ms: float, hertz: float) -> Array:
    """Ricker wavelets on hyperbolas some 100 ms apart, at 3000 m/s plus 500 for each second."""
    random, times = np.random.default_rng(0), np.arange(samples) * interval_ms / 1000
    total = np.zeros((len(offsets), samples))
    for start in np.arange(0.2, times[-1], 0.1):
        arrivals = np.hypot(start + random.uniform(-0.03, 0.03), offsets / (3000 + 500 * start))
        phase = (np.pi * hertz * (times - arrivals[:, None])) ** 2
        total += random.choice([-1, 1]) * (1 - 2 * phase) * np.exp(-phase)
    return np.asarray(total * SIGNAL_RMS / total.std(), np.float32)


def field_case(
    name: str, source_trace: float, spacing: float, hertz: float, period_ms: float, at: Vertices
) -> Case:
    file = jobrunner.read(FIELD / name)
    (record,) = file
    gained = jobrunner.apply("gain", record.samples, {"agc_ms": 500}, interval_ms=file.interval_ms)
    offsets = (np.arange(1, len(record) + 1) - source_trace) * spacing
    signal = reflections(offsets, file.samples, file.interval_ms, hertz)
    return Case(name, gained.samples, signal, file.interval_ms, spacing, period_ms, at)


def synthetic_case(name: str, spacing: int) -> Case:
    """Ground roll and reflections both at 25 Hz; 15 m between traces aliases the ground roll."""
    shot = {"records": 1, "spacing": spacing, "frequency_hz": 25, "ground_roll_hz": 25}
    shot |= {"first_breaks": 0}
    noise = jobrunner.apply("synth", None, shot | {"reflections": 0}).samples
    signal = jobrunner.apply("synth", None, shot | {"ground_roll": 0, "noise": 0}).samples
    fast, slow = (round(48 * spacing / velocity * 500) for velocity in (1300, 330))
    return Case(
        name, noise, signal, 2, spacing, 40, ((49, 1), (49, 75), (96, slow + 75), (96, fast))
    )


def cases() -> Iterator[Case]:
    if FIELD.is_dir():
        yield field_case(
            "oz25.su", 48.5, 50, 30, 100, ((43, 250), (46, 480), (26, 1330), (26, 930))
        )
        yield field_case("oz08.su", 24.5, 50, 30, 60, ((28, 50), (28, 200), (96, 620), (96, 400)))
        yield field_case(
            "shot.su", 140.5, 34, 20, 70, ((141, 30), (149, 30), (184, 700), (141, 700))
        )
    else:
        print("The field records are skipped: the public data is not at ../shared/data.\n")
    yield synthetic_case("synthetic, 5 m", 5)
    yield synthetic_case("synthetic, 15 m", 15)


def with_statics(case: Case) -> Case:
    """Each trace's reflections early or late at random, as on land before static corrections."""
    traces, samples = case.signal.shape
    shifts = np.random.default_rng(1).normal(0, STATICS_MS / case.interval_ms, (traces, 1))
    phases = np.exp(-2j * np.pi * np.fft.rfftfreq(samples) * shifts)
    signal = np.fft.irfft(np.fft.rfft(case.signal) * phases, samples)
    return replace(case, signal=signal.astype(np.float32))


def tuned_row(case: Case) -> list[object]:
    low_cuts, fans = partial(low_cut, case), partial(fk_fan, case)
    return [
        case.name,
        best(eign_sweep(case)),
        at_the_loss(low_cuts, 2, 60),
        at_the_loss(fans, 200, 20_000),
    ]


def untuned_row(case: Case) -> list[object]:
    block, vectors = trained(case, 3, 8, 4)
    worked = eign(case, block, vectors[:4], " strongest")
    return [case.name, worked, low_cut(case, 14), fk_fan(case, 2500)]


def show(title: str, rows: Iterable[list[object]]) -> None:
    print(f"{title}; dB removed / dB lost\n")
    print("| record | eign | low-cut | f-k fan |\n|---|---|---|---|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def main() -> None:
    records = list(cases())
    show("Smooth reflections", map(tuned_row, records))
    show(f"Statics of {STATICS_MS} ms rms", (tuned_row(with_statics(each)) for each in records))
    if FIELD.is_dir():
        show("Untuned", [untuned_row(records[0])])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
