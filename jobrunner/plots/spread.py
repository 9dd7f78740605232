"""A few records from all along a stream, however long it turns out to be."""

from __future__ import annotations

from jobrunner.plots.excerpt import Excerpt, traces_within
from jobrunner.plots.stacks import StackJoiner
from jobrunner.traces.record import Traces

_MOST_RECORDS = 4


class SpreadRecords:
    """Keeps excerpts of evenly spaced records. A stack counts as one record."""

    def __init__(self, values: int) -> None:
        """Each excerpt holds about so many values at most."""
        self._values = values
        self._excerpts: dict[int, Excerpt] = {}
        self._stride = 1
        self._joiner = StackJoiner(wanted=True)

    def add(self, traces: Traces) -> None:
        """Take the next batch."""
        for batch in self._joiner.push(traces):
            self._add(batch)

    def excerpts(self) -> dict[int, Excerpt]:
        """Return them by record number, once the stream has ended."""
        for batch in self._joiner.drain():
            self._add(batch)
        return self._excerpts

    def widest(self) -> Excerpt | None:
        """Return the first of those with most traces, since a line's ends have a low fold."""
        return max(self.excerpts().values(), key=lambda excerpt: excerpt.seen, default=None)

    def _add(self, traces: Traces) -> None:
        while traces.record_numbers[-1] > _MOST_RECORDS * self._stride:
            self._stride *= 2
        kept = self._excerpts.items()
        self._excerpts = {number: each for number, each in kept if (number - 1) % self._stride == 0}
        most = traces_within(self._values, traces.samples.shape[1])
        for piece in traces.take((traces.record_numbers - 1) % self._stride == 0).records():
            self._excerpts.setdefault(piece.number, Excerpt(most)).add(piece)
