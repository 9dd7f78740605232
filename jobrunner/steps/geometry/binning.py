"""The sign of an offset, and the CDP of a midpoint."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jobrunner.steps.geometry.receiver_line import Positions, ReceiverLine
from jobrunner.steps.geometry.relations import Relations
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.scalars import nearest_whole

_SAMPLED_CARDS, _SAMPLED_CHANNELS = 2000, 8


@dataclass(frozen=True)
class Bins:
    """Numbers the CDPs of one line from 1."""

    spacing: float
    first_centre: float
    """As a distance along the line."""

    def numbers(self, distances: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the CDP that each distance along the line falls in."""
        return nearest_whole((distances - self.first_centre) / self.spacing) + 1


class Binning:
    """Places traces along their receiver lines. It depends on the cards, never on the traces."""

    def __init__(self, relations: Relations, cdp_spacing: float | None) -> None:
        self._sources, self._receivers = relations.sources, relations.receivers
        used = np.unique(relations.receiver_lines[relations.receiver_lines >= 0])
        self.lines = {int(number): self._line(number) for number in used}
        self.bins: dict[int, Bins] = {}
        """By line; empty for a 3D survey."""
        if relations.is_3d:
            return
        sample = relations.sample(_SAMPLED_CARDS, _SAMPLED_CHANNELS)
        sources, receivers = sample.sources[sample.complete], sample.receivers[sample.complete]
        for number, line in self.lines.items():
            on_line = self._receivers.lines[receivers] == number
            if spacing := cdp_spacing or line.interval / 2:
                ends = self._ends(sources[on_line], receivers[on_line])
                self.bins[number] = _centred_bins(line, spacing, *ends)

    def words(self, sources: Numbers, receivers: Numbers) -> Iterator[tuple[str, Positions]]:
        """Yield the words that follow from traces' sources and receivers, with their values."""
        source, receiver = self._ends(sources, receivers)
        midpoints = (source + receiver) / 2
        offsets, cdps = np.hypot(*(receiver - source).T), np.full(len(sources), np.nan)
        numbers = self._receivers.lines[receivers]
        for number in np.unique(numbers).tolist():
            line, rows = self.lines[number], numbers == number
            earlier = line.distances(receiver[rows]) < line.distances(source[rows])
            offsets[rows] *= np.where(earlier, -1, 1)
            if number in self.bins:
                cdps[rows] = self.bins[number].numbers(line.distances(midpoints[rows]))
        yield from zip(("midpoint_x", "midpoint_y"), midpoints.T, strict=True)
        yield "DstSgn", offsets
        if self.bins:
            yield "cdp", cdps

    def _ends(self, sources: Numbers, receivers: Numbers) -> tuple[Positions, Positions]:
        return self._sources.positions[sources], self._receivers.positions[receivers]

    def _line(self, number: int) -> ReceiverLine:
        """A point that was laid out again, under a higher index, counts once."""
        rows = np.flatnonzero(self._receivers.lines == number)
        _, first = np.unique(self._receivers["point"][rows], return_index=True)
        return ReceiverLine(self._receivers.positions[rows[first]])


def _centred_bins(
    line: ReceiverLine, spacing: float, sources: Positions, receivers: Positions
) -> Bins:
    """Centre the bins on the midpoints, and start them at the first receiver or midpoint.

    Bins centred on the receivers would have the midpoints of sources between stations on their
    edges, where survey errors scatter them to either side.
    """
    midpoints = line.distances((sources + receivers) / 2)
    # Bins that hold several midpoints each are centred in the same way on every one of them.
    period = min(spacing, line.interval / 2 or spacing)
    mean_phase = np.angle(np.exp(2j * np.pi * midpoints / period).sum())
    centre = mean_phase / (2 * np.pi) * period + (spacing - period) / 2
    start = midpoints.min(initial=0)
    return Bins(spacing, float(centre + np.floor((start - centre) / spacing + 0.5) * spacing))
