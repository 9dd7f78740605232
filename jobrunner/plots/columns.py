"""Header words of a whole stream, gathered batch by batch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jobrunner.traces.headers import Column
from jobrunner.traces.record import Traces

MOST_TRACES = 2_000_000


class Columns:
    """Keeps some words of the live traces, up to `MOST_TRACES` of them."""

    def __init__(self, words: Sequence[str]) -> None:
        self._parts: dict[str, list[Column]] = {word: [] for word in words}
        self.seen = 0

    def add(self, traces: Traces) -> None:
        """Take the next batch."""
        rows = np.flatnonzero(traces.live)
        kept = rows[: max(MOST_TRACES - self.seen, 0)]
        self.seen += len(rows)
        for word, parts in self._parts.items() if len(kept) else ():
            parts.append(traces.headers[word][kept])

    def values(self) -> dict[str, Column]:
        """Return each word's values, in the order of the stream."""
        return {word: np.concatenate(parts or [np.zeros(0)]) for word, parts in self._parts.items()}

    def remarks(self) -> list[str]:
        """Say so if some traces were left out."""
        cut = bool(self._parts) and self.seen > MOST_TRACES
        return [f"the first {MOST_TRACES:,} live traces of {self.seen:,}"] * cut
