"""Where along a line velocities are analysed, and which traces serve each place."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jobrunner.errors import ParameterError
from jobrunner.steps.base import Stored
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.grouping import first_rows

ENOUGH_TRACES = 150
WIDEST_SUPERGATHER = 11
_MOST_TRACES = 20_000
_SET_THEM = "set them with geometry, lookup or compute, or say where they are with read's map"


@dataclass(frozen=True)
class Gathers:
    """Indexes the live traces of a stream by CDP, in whatever order they came."""

    cdps: Numbers
    """Each that has a live trace, rising."""
    rows: Numbers
    starts: Numbers
    """Where each CDP's traces start in `rows`, and where the last one's end."""

    @classmethod
    def of(cls, stored: Stored) -> Gathers:
        """Index a stream, or refuse one that cannot show any moveout."""
        live = np.flatnonzero(stored.live)
        cdps, distances = stored.columns["cdp"][live], np.abs(stored.columns["DstSgn"][live])
        if not len(live):
            raise ParameterError((), "there is no live trace to analyse")
        if not distances.any():
            raise ParameterError((), f"every offset is 0; {_SET_THEM}, and put velan before stack")
        if not cdps.any() and len(stored.sizes) > 1:
            raise ParameterError((), f"every cdp is 0; {_SET_THEM}")
        if np.ptp(distances) == 0:
            message = f"every trace has an offset of {distances[0]:g}, so there is no moveout"
            raise ParameterError((), f"{message}; velan needs gathers of several offsets")
        distinct, folds = np.unique(cdps, return_counts=True)
        return cls(distinct, live[np.lexsort((distances, cdps))], first_rows(folds))

    def evenly(self, every: int) -> Numbers:
        """Choose every so many gathers, with the same margin at both ends."""
        count = max(round(len(self.cdps) / every), 1)
        return (len(self.cdps) - 1 - (count - 1) * every) // 2 + every * np.arange(count)

    def at(self, cdps: Sequence[int]) -> Numbers:
        """Find the gathers of these CDPs."""
        for index, cdp in enumerate(cdps):
            if cdp not in self.cdps:
                span = f"the line has {self.cdps[0]} to {self.cdps[-1]}"
                raise ParameterError(("cdps", index), f"no live trace has cdp {cdp}; {span}")
        return np.searchsorted(self.cdps, np.unique(cdps)).astype(np.int64)

    def usual_width(self, every: int) -> int:
        """Return an odd number of gathers that hold enough traces, but no more than `every`."""
        enough = math.ceil(ENOUGH_TRACES / np.median(np.diff(self.starts)))
        return min(enough | 1, WIDEST_SUPERGATHER, (every - 1) | 1)

    def supergather(self, place: int, width: int) -> Numbers:
        """List the rows of the `width` gathers around one."""
        first = place - (width - 1) // 2
        rows = self.rows[
            self.starts[max(first, 0)] : self.starts[min(first + width, len(self.cdps))]
        ]
        if len(rows) > _MOST_TRACES:
            raise ParameterError(
                "supergather",
                f"there are {len(rows):,} traces at cdp {self.cdps[place]}, and at most "
                f"{_MOST_TRACES:,} fit; check the CDP numbers, or take a narrower supergather",
            )
        return rows
