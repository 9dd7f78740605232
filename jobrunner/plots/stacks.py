"""Recognises a 2D stack that its headers cut into many narrow records."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jobrunner.traces.arrays import Numbers
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream

_TRACES_TO_TELL = 256
_WIDEST_RECORD = 16


def is_2d_stack(stream: Stream) -> bool:
    """Tell whether a stream says that it is a section, as `stack` makes it: one record."""
    return bool(stream.regrouping and stream.regrouping.stacked and stream.key is None)


def are_narrow(sizes: Numbers) -> bool:
    """Tell whether there are several records, most with too few traces to make a picture."""
    return len(sizes) > 1 and bool(np.median(sizes) <= _WIDEST_RECORD)


def looks_like_stack(first: Traces) -> bool:
    """Tell from a stream's first traces whether they are a section rather than gathers.

    They are if the records have one trace each, or have few traces, one offset and a CDP number
    that only rises or only falls. The inlines of a 3D survey are not.
    """
    sizes = np.unique(first.record_numbers, return_counts=True)[1]
    headers = first.headers.take(first.live)
    if not len(headers) or not are_narrow(sizes):
        return False
    if sizes.max() == 1:
        return True
    if np.ptp(headers["offset"]) or (np.ptp(headers["LinInd"]) and np.ptp(headers["DphInd"])):
        return False
    steps = (np.diff(headers[word]) for word in ("cdp", "DphInd"))
    return any(len(each) and ((each > 0).all() or (each < 0).all()) for each in steps)


class StackJoiner:
    """Passes a stream on, as one record if it turns out to be a stack."""

    def __init__(self, wanted: bool) -> None:
        self.is_stack: bool | None = None if wanted else False
        """None until enough traces have been seen."""
        self._held: list[Traces] = []
        self._passed = 0

    def push(self, traces: Traces) -> list[Traces]:
        """Take a batch, and return those that can now be passed on."""
        self._held.append(traces)
        waiting = self.is_stack is None and sum(map(len, self._held)) < _TRACES_TO_TELL
        return [] if waiting else self.drain()

    def drain(self) -> list[Traces]:
        """Return the batches that are still held."""
        held, self._held = self._held, []
        if self.is_stack is None and held:
            first = Traces.concatenate([each.take(slice(_TRACES_TO_TELL)) for each in held])
            self.is_stack = looks_like_stack(first.take(slice(_TRACES_TO_TELL)))
        return [self._joined(each) for each in held] if self.is_stack else held

    def _joined(self, traces: Traces) -> Traces:
        numbers = self._passed + 1 + np.arange(len(traces))
        self._passed += len(traces)
        return replace(traces, record_numbers=np.ones_like(numbers), trace_numbers=numbers)
