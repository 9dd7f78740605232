"""What is known of a stream of traces before any of them flows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import StartjobError
from jobrunner.traces.headers import Headers
from jobrunner.traces.layout import Layout
from jobrunner.traces.record import Numbers, Traces

# A time this near a sample, in samples, is on it: 0.3 / 0.1 is just under 3.
_ON_SAMPLE = 1e-6


@dataclass(frozen=True)
class TimeAxis:
    """Sample k, from 0, lies at ``delay_ms + k * interval_ms``."""

    samples: int
    interval_ms: float
    delay_ms: float = 0.0

    @property
    def end_ms(self) -> float:
        return self.time_ms(self.samples - 1)

    def time_ms(self, index: float) -> float:
        return self.delay_ms + index * self.interval_ms

    def times_ms(self) -> NDArray[np.float64]:
        return self.delay_ms + np.arange(self.samples, dtype=np.float64) * self.interval_ms

    def window(self, start_ms: float | None, end_ms: float | None) -> slice:
        """The samples from one time to another, both included. It may be empty."""
        start = 0 if start_ms is None else math.ceil(self._index(start_ms) - _ON_SAMPLE)
        stop = self.samples if end_ms is None else math.floor(self._index(end_ms) + _ON_SAMPLE) + 1
        start = min(max(start, 0), self.samples)
        return slice(start, min(max(stop, start), self.samples))

    def _index(self, time_ms: float) -> float:
        return min(max((time_ms - self.delay_ms) / self.interval_ms, -2.0), self.samples + 1.0)

    def __str__(self) -> str:
        span = f"{self.delay_ms:g} to {self.end_ms:g} ms"
        return f"{self.samples} samples at {self.interval_ms:g} ms, {span}"


@dataclass(frozen=True)
class Grid:
    """A post-stack volume whose traces are placed by two header words. Any may be missing."""

    record_word: str
    """LinInd, or DphInd in a file sorted by crossline."""
    trace_word: str
    record_values: range
    """Every line of the volume, in file order, those with no trace too."""
    trace_values: range
    record_spacing: float | None = None
    """From the CDP coordinates, to three significant digits."""
    trace_spacing: float | None = None
    coordinates: tuple[tuple[float, float, float], tuple[float, float, float]] | None = None
    """CDPBCX and CDPBCY as stored, each ``a + b * record index + c * trace index``, from 0."""

    def places(self, headers: Headers, word: str) -> Numbers:
        """Each trace's place, from 0, along the axis of one of the two words; -1 if it has none."""
        values = self._values_of(word)
        index, rest = np.divmod(headers[word].astype(np.int64) - values.start, values.step)
        return np.where((rest == 0) & (index >= 0) & (index < len(values)), index, -1)

    def indices(self, traces: Traces, word: str) -> Numbers:
        """The `places` of traces that must all be on the grid."""
        indices = self.places(traces.headers, word)
        if (outside := indices < 0).any():
            row, values = int(outside.argmax()), self._values_of(word)
            found = traces.headers[word].astype(np.int64)
            raise StartjobError(
                f"record {traces.record_numbers[row]}, trace {traces.trace_numbers[row]}: "
                f"{word} {found[row]} is not on the input's grid "
                f"({values[0]} to {values[-1]} by {values.step}); change {word} in a "
                "pipeline of its own, written as SEG-Y"
            )
        return indices

    def _values_of(self, word: str) -> range:
        return self.record_values if word == self.record_word else self.trace_values


class Outline(Protocol):
    """Facts that may cost a pass over the headers, and so are found only when asked for."""

    def sizes(self) -> Numbers | None:
        """The number of traces in each record, or None where only the run can tell."""

    def grid(self) -> Grid | None:
        """The post-stack grid, or None where traces are placed by position alone."""


def _unknown() -> None:
    return None


@dataclass(frozen=True)
class DerivedOutline:
    """The outline of a stream that a step makes or reshapes."""

    sizes: Callable[[], Numbers | None] = _unknown
    grid: Callable[[], Grid | None] = _unknown


@dataclass(frozen=True)
class Origin:
    """The file header that the traces came with, which a writer carries over."""

    axis: TimeAxis | None = None
    """As the trace headers state it, so that a writer can tell whether it has changed."""
    sample_format: int = 5
    file_header: bytes = b""
    key_given: bool = False
    """The user named the key, so a RecNum that a step sets goes into the key's bytes too."""
    record_label: Callable[[], str | None] = _unknown
    """For USP: the word that must go to SEG-Y's field record number to keep records apart.

    None where only their positions will do. Finding out may cost a pass over the headers.
    """


@dataclass(frozen=True)
class Stream:
    """The description that each step's plan receives and passes on."""

    axis: TimeAxis
    layout: Layout = field(default_factory=Layout.standard)
    outline: Outline = field(default_factory=DerivedOutline)
    origin: Origin = Origin()
    set_words: frozenset[str] = frozenset()
    """Words that steps have set, which an output must be able to hold."""
    history: tuple[str, ...] = ()
    """An entry for each step so far; the engine adds them."""
    trace_spacing: float | None = None
    """As a USP line header states it (ILClIn)."""
    record_spacing: float | None = None
    """As a USP line header states it (CLClIn)."""
    sample_headers: Headers | None = None
    """Those of a file's first traces as read, until a step adds or drops traces."""

    def setting(self, *words: str) -> Stream:
        return replace(self, set_words=self.set_words | set(words))

    def holds(self, word: str) -> bool:
        """Whether reading this canonical word gives more than zeros by default."""
        always = word in ("RecNum", "TrcNum", "DstUsg")
        return always or word in self.set_words or self.layout.slot(word) is not None
