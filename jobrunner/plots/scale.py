"""From amplitudes to shades: the clip, and a gain that serves the picture only."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.record import Samples

Gain = Literal["auto", "agc", "none"]
Floats = NDArray[np.float64]

CLIP_PERCENT = 99.0
_BLOCKS, _SHORTEST_BLOCK = 24, 16
# With its loud parts this many times above its middling ones, a record would be mostly blank.
_WIDEST_CONTRAST = 20
# Below 1, so that what is loud in the data, such as ground roll, still looks loud.
_AGC_POWER = 0.8


@dataclass(frozen=True, eq=False)
class Scale:
    """Sections drawn on one scale can be compared shade for shade."""

    clip: float
    signed: bool = True
    """False where nothing is negative, as in an envelope; the shades then start at zero."""
    levels: Floats | None = None
    """The display gain: each sample is divided by the level at its place."""

    @classmethod
    def fit(
        cls,
        samples: Samples,
        gain: Gain = "auto",
        percent: float = CLIP_PERCENT,
        clip: float | None = None,
    ) -> Scale:
        """The scale that clips at `clip`, or else at a percentile of the non-zero magnitudes."""
        signed = bool((samples < 0).any())
        gained = gain == "agc" or (gain == "auto" and clip is None and _needs_gain(samples))
        levels = _local_levels(samples) if gained else None
        shown = samples if levels is None else samples / levels
        return cls(clip or magnitude(shown, percent) or 1.0, signed, levels)

    def shades(self, samples: Samples) -> Samples:
        """The samples as fractions of the clip, from -1 to 1."""
        divisor = np.float64(self.clip) if self.levels is None else self.levels * self.clip
        with np.errstate(all="ignore"):
            return np.asarray(np.clip(samples / divisor, -1, 1), np.float32)

    def suits(self, samples: Samples) -> bool:
        return self.levels is None or self.levels.shape == samples.shape

    def fill(self, samples: Samples) -> float:
        """How far the samples' loud parts reach towards the clip, which is 1."""
        return magnitude(samples if self.levels is None else samples / self.levels) / self.clip

    def __str__(self) -> str:
        if self.levels is not None:
            return "soft AGC for display"
        return f"clipped at {'±' * self.signed}{rounded(self.clip)}"


def rounded(amplitude: float) -> str:
    """
    >>> rounded(2984.1), rounded(-0.012345), rounded(3.14159e9)
    ('2980', '-0.0123', '3.14e+09')
    """
    return f"{float(f'{amplitude:.3g}'):g}"


def magnitude(samples: NDArray[np.floating], percent: float = CLIP_PERCENT) -> float:
    """A percentile of the magnitudes, leaving out NaN and the zeros of mutes; 0 if none is left."""
    sizes = np.abs(samples)
    sizes = sizes[sizes > 0]
    return float(np.percentile(sizes, percent, method="nearest")) if sizes.size else 0.0


def _needs_gain(samples: Samples) -> bool:
    levels = _block_levels(samples)
    return magnitude(samples) > _WIDEST_CONTRAST * magnitude(levels, 50)


def _block_length(samples: Samples) -> int:
    return max(samples.shape[1] // _BLOCKS, _SHORTEST_BLOCK)


def _block_levels(samples: Samples) -> Floats:
    """The mean non-zero magnitude in each block of each trace, its two neighbours counting half."""
    sizes = np.abs(np.nan_to_num(samples))
    starts = np.arange(0, samples.shape[1], _block_length(samples))
    both = [np.add.reduceat(each, starts, axis=1, dtype=np.float64) for each in (sizes, sizes > 0)]
    padded = np.pad(both, ((0, 0), (0, 0), (1, 1)))
    sums, counts = padded[..., :-2] + 2 * padded[..., 1:-1] + padded[..., 2:]
    return np.asarray(sums / np.maximum(counts, 1))


def _local_levels(samples: Samples) -> Floats:
    """The block levels at every sample. A floor keeps silence from being raised to full scale."""
    levels = _block_levels(samples)
    levels = np.where(levels > 0, levels, magnitude(levels, 50) or 1.0)
    levels = np.maximum(levels, magnitude(levels, 10)) ** _AGC_POWER
    last = levels.shape[1] - 1
    places = np.clip((np.arange(samples.shape[1]) + 0.5) / _block_length(samples) - 0.5, 0, last)
    block = places.astype(np.intp)
    weight = places - block
    return np.asarray(
        levels[:, block] * (1 - weight) + levels[:, np.minimum(block + 1, last)] * weight
    )
