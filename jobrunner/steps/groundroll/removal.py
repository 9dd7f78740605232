"""One record through groundroll: each line of receivers is made ready, searched and cleaned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import ParameterError
from jobrunner.steps.common.areas import NO_OFFSETS
from jobrunner.steps.common.spreads import receiver_lines
from jobrunner.steps.groundroll.finder import find_fan
from jobrunner.steps.groundroll.frames import Mask
from jobrunner.steps.groundroll.regions import NoiseRegion
from jobrunner.steps.groundroll.separation import separate
from jobrunner.traces.record import Record
from jobrunner.traces.stream import Stream

FEWEST_TRACES = 8
FEWEST_SAMPLES = 32

_LOUDEST = 1e4
"""In typical trace peaks. A louder sample is a spike, whose square could overflow."""
_LEAST_OUTSIDE = 0.03
"""The share of the samples that the signal must be learned from."""


@dataclass(frozen=True)
class CleanedLine:
    """Says what was done on one line of receivers."""

    rows: NDArray[np.intp]
    source: int | None
    """The row at the apex of the fan that was found; None if regions were given."""
    window_ms: float


class Removal:
    """Holds one record with its ground roll taken out, and where that was."""

    def __init__(
        self, record: Record, stream: Stream, regions: Sequence[NoiseRegion], strength: float
    ) -> None:
        self.record, self.axis = record, stream.axis
        self.offsets = np.zeros(len(record))
        if stream.holds("DstSgn"):
            self.offsets = record.headers["DstSgn"].astype(np.float64)
        self.samples = record.samples.copy()
        self.area = np.zeros(record.samples.shape, bool)
        self.lines: list[CleanedLine] = []
        self.warnings: list[str] = []
        self.usable = np.isfinite(record.samples) & (record.samples != 0) & record.live[:, None]

        lines = [
            rows
            for rows in receiver_lines(record, self.offsets)
            if np.count_nonzero(self.usable[rows].any(axis=1)) >= FEWEST_TRACES
        ]
        if not lines:
            self.warnings.append(
                f"a record with fewer than {FEWEST_TRACES} live traces passes unchanged; "
                "if the input is shots, give read the key that tells them apart"
            )
            return
        given = self._joined(regions) if regions else None
        for rows in lines:
            self._clean(rows, given, strength)

    def _joined(self, regions: Sequence[NoiseRegion]) -> Mask:
        joined = np.zeros_like(self.area)
        for index, region in enumerate(regions):
            if region.needs_offsets and not self.offsets[self.record.live].any():
                raise ParameterError(("regions", index), NO_OFFSETS)
            covered = region.covers(self.record, self.axis)
            if not (covered & self.usable).any():
                self.warnings.append(f"region {index + 1} holds no live sample of the record")
            joined |= covered
        return joined

    def _clean(self, rows: NDArray[np.intp], given: Mask | None, strength: float) -> None:
        line = Alignment(
            self.record.delay_shifts_ms[rows] / self.axis.interval_ms, self.usable[rows]
        )
        samples = np.where(self.usable[rows], self.record.samples[rows], np.float32(0))
        peaks = np.abs(samples).max(axis=1).astype(np.float64)
        scale = np.median(peaks[peaks > 0])
        samples = line.aligned(np.clip(samples / scale, -_LOUDEST, _LOUDEST).astype(np.float32))
        known = samples != 0

        area, source = None if given is None else line.aligned(given[rows]), None
        if area is not None and not _leaves_enough(area, known):
            self.warnings.append(
                "the regions leave too little to learn the signal from, so the noise was sought "
                "within them; draw them around the ground roll alone"
            )
        if area is None or not _leaves_enough(area, known):
            if (fan := find_fan(samples)) is None:
                return
            found, source = fan.holds(samples.shape[1]), int(rows[fan.apex])
            area = found if area is None else area & found
        if not (area & known).any() or not _leaves_enough(area, known):
            return

        separation = separate(samples, area, strength)
        largest = np.finfo(np.float32).max
        cleaned = np.clip(
            self.samples[rows] - scale * line.restored(separation.noise), -largest, largest
        )
        self.samples[rows] = np.where(self.usable[rows], cleaned, self.samples[rows])
        self.area[rows] = line.restored(area)
        self.lines.append(CleanedLine(rows, source, separation.window * self.axis.interval_ms))


class Alignment:
    """Moves traces that start at different times onto one axis, by whole samples, and back."""

    def __init__(self, shifts: NDArray[np.float64], usable: Mask) -> None:
        live, self._samples = usable.any(axis=1), usable.shape[1]
        # A dead trace's delay may be anything, so it does not stretch the axis.
        self._starts = np.where(live, np.rint(shifts - shifts[live].min()), 0).astype(int)[:, None]

    def aligned(self, values: NDArray[Any]) -> NDArray[Any]:
        """Put the traces on the common axis, with zeros where they have no sample."""
        if not self._starts.any():
            return values
        wide = np.zeros((len(values), self._samples + self._starts.max()), values.dtype)
        np.put_along_axis(wide, self._starts + np.arange(self._samples), values, axis=1)
        return wide

    def restored(self, values: NDArray[Any]) -> NDArray[Any]:
        """Put the traces back on their own axes."""
        if not self._starts.any():
            return values
        return np.take_along_axis(values, self._starts + np.arange(self._samples), axis=1)


def _leaves_enough(area: Mask, known: Mask) -> bool:
    return bool(np.count_nonzero(known & ~area) >= _LEAST_OUTSIDE * np.count_nonzero(known))
