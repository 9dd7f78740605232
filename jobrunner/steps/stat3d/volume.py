"""Where each trace lies in the volume, and headers for the places that hold none."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from jobrunner.errors import RunError
from jobrunner.traces.arrays import Numbers, Samples
from jobrunner.traces.headers import Headers
from jobrunner.traces.record import Record
from jobrunner.traces.scalars import unscaled
from jobrunner.traces.stream import Grid
from jobrunner.traces.words import LIVE_TRACE_ID

_SURVEY_WIDE_WORDS = ("ns", "dt", "delrt", "sctrh", "scalel", "scalco", "counit")


@dataclass(frozen=True)
class VolumeLine:
    """Holds a record without its samples, in its place in the volume."""

    index: int
    """Among the volume's lines, from 0."""
    places: Numbers
    """Of each trace along the line, from 0."""
    headers: Headers
    record_number: int
    model: Headers
    """One header from this line or, if it has none, from one nearby."""
    auxiliary_samples: Samples | None = None
    """Those of its auxiliary traces, which pass unsmoothed."""

    @classmethod
    def of(cls, record: Record, samples: Samples, grid: Grid | None) -> VolumeLine:
        """Place a record, of which `samples` are the ones selected."""
        rows = np.arange(len(record))
        # A copy, since the headers may be a view that keeps a whole batch of samples alive.
        headers = record.headers.take(rows)
        index, places = record.number - 1, rows
        if grid is not None:
            indices = grid.indices(record, grid.record_word)
            index, places = int(indices[0]), grid.indices(record, grid.trace_word)
            if np.any(indices != index) or np.bincount(places).max() > 1:
                raise RunError(
                    f"record {record.number} is not one line of the post-stack grid: it must hold "
                    f"one {grid.record_word}, and each {grid.trace_word} at most once"
                )
        passing = samples[headers.auxiliary] if headers.auxiliary.any() else None
        return cls(index, places, headers, record.number, headers.take(rows[:1]), passing)

    def absent(self, index: int) -> VolumeLine:
        """Return a line nearby for which the file has no record."""
        none = self.places[:0]
        return replace(
            self, index=index, places=none, headers=self.headers.take(none), auxiliary_samples=None
        )

    def with_traces_at(self, places: Numbers, grid: Grid) -> VolumeLine:
        """Add headers made from the grid for these empty places, in the line's own order."""
        every_place = np.concatenate([self.places, places])
        backwards = np.any(np.diff(self.places) < 0)
        order = np.argsort(-every_place if backwards else every_place)
        headers = Headers.concatenate([self.headers, self._new_headers(places, grid)])
        return replace(self, places=every_place[order], headers=headers.take(order))

    def _new_headers(self, places: Numbers, grid: Grid) -> Headers:
        """Make headers with only what the grid tells, since a neighbour's words would be wrong."""
        words: dict[str, ArrayLike] = {word: self.model[word] for word in _SURVEY_WIDE_WORDS}
        words["trid"] = LIVE_TRACE_ID
        words["RecNum"] = self.model["RecNum"] if len(self.places) else self.index + 1
        words[grid.record_word] = grid.record_values[self.index]
        words[grid.trace_word] = grid.trace_values.start + grid.trace_values.step * places
        planes = zip(("CDPBCX", "CDPBCY"), grid.coordinates or (), strict=False)
        for word, (origin, per_line, per_place) in planes:
            words[word] = unscaled(
                origin + per_line * self.index + per_place * places, self.model.scalars(word)
            )

        headers = Headers.blank(len(places), self.model.layout)
        for word, values in words.items():
            if slot := headers.layout.slot(word):
                slot.write(headers.raw, headers.layout.byte_order, np.asarray(values))
        implied = {
            word: np.broadcast_to(headers[word] if word in words else column, len(places))
            for word, column in self.model.implied.items()
        }
        return replace(headers, implied=implied)


def lines_inside(grid: Grid, centre: int, half: int) -> int:
    """Count the lines of a window that lie inside the volume, whether or not they hold traces."""
    return len(grid.record_values[max(centre - half, 0) : centre + half + 1])
