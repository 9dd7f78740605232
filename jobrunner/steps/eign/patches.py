"""The part of a record that one area covers, made ready for the method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jobrunner.dsp.moving_sum import moving_count, moving_sum
from jobrunner.steps.eign.footprints import Footprint
from jobrunner.traces.arrays import Mask, Samples


@dataclass(frozen=True, eq=False)
class Patch:
    """Holds a record's samples within one area. All its arrays span the footprint's box."""

    footprint: Footprint
    mask: Mask
    """The area's samples that are live and finite."""
    samples: Samples
    """Balanced if that was asked for; 0 where dead or not finite."""
    rms: Samples | None
    """What balancing divided by."""

    @classmethod
    def cut(cls, samples: Samples, live: Mask, footprint: Footprint, half_window: int) -> Patch:
        """Cut out a footprint, divided by the rms of `half_window` samples each side if above 0."""
        rows, columns = footprint.box
        start = max(columns.start - half_window, 0)
        wide = samples[rows, start : columns.stop + half_window]
        usable = np.isfinite(wide)
        usable[~live[rows]] = False
        if not usable.all():
            wide = np.where(usable, wide, np.float32(0))
        box = np.s_[:, columns.start - start : columns.stop - start]
        mask = footprint.mask & usable[box]
        if not half_window:
            return cls(footprint, mask, wide[box], None)
        power = moving_sum(np.square(wide, dtype=np.float64), half_window)
        power /= moving_count(wide.shape[1], half_window)
        rms = np.sqrt(power[box]).astype(np.float32)
        balanced = np.divide(wide[box], rms, out=np.zeros_like(rms), where=rms > 0)
        return cls(footprint, mask, balanced, rms)

    def unbalanced(self, values: NDArray[np.floating]) -> NDArray[np.floating]:
        """Return values with the balancing gain taken out again."""
        return values if self.rms is None else values * self.rms

    def energy(self, box: NDArray[np.floating]) -> float:
        """Sum the squares of those of the box's values that are in the area."""
        values = np.zeros(self.mask.shape)
        np.copyto(values, box, where=self.mask)
        return float(np.vdot(values, values))
