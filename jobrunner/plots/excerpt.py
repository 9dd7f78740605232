"""Evenly spaced traces of a record, however long it turns out to be."""

from __future__ import annotations

import numpy as np

from jobrunner.traces.record import Traces

_FEWEST_TRACES, _MOST_TRACES = 32, 2048


def traces_within(values: int, samples: int) -> int:
    """Count how many traces of this length to keep, so as to hold about so many values."""
    return min(max(values // samples, _FEWEST_TRACES), _MOST_TRACES)


class Excerpt:
    """Keeps a copy of every `stride`-th trace. The stride doubles whenever there are too many."""

    def __init__(self, most_traces: int) -> None:
        self.stride = 1
        self.seen = 0
        self._most = most_traces
        self._parts: list[Traces] = []

    def __len__(self) -> int:
        return -(-self.seen // self.stride)

    def add(self, traces: Traces) -> None:
        """Take the next traces."""
        earlier, self.seen = self.seen, self.seen + len(traces)
        while len(self) > self._most:
            self.stride *= 2
            if self._parts:
                held = self.traces()
                self._parts = [held.take(np.arange(0, len(held), 2))]
        # Rows by number, not by slice, make a copy, and so let the batch go.
        rows = np.arange(-earlier % self.stride, len(traces), self.stride)
        if len(rows):
            self._parts.append(traces.take(rows))

    def traces(self) -> Traces:
        """Return the traces that were kept. At least one must have been added."""
        self._parts = [Traces.concatenate(self._parts)]
        return self._parts[0]
