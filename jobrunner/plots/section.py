"""Traces side by side, with what a picture's axes need to know of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from jobrunner.plots.excerpt import Excerpt
from jobrunner.traces.headers import Column, Headers
from jobrunner.traces.record import Samples, Traces
from jobrunner.traces.stream import TimeAxis

WORD_TITLES = {
    "DstSgn": "offset", "LinInd": "inline", "DphInd": "crossline", "xline": "crossline",
    "cdp": "CDP",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Section:
    samples: Samples
    """Traces by samples, NaN where there is nothing to show."""
    axis: TimeAxis
    positions: range
    """Of each trace along the horizontal axis."""
    position_title: str = "trace"
    first_sample: int = 1
    """The number that its first sample has in the whole trace."""
    word: tuple[str, Column] | None = None
    """The title and values of a header word, such as the offset, for a second axis."""

    @classmethod
    def of(cls, excerpt: Excerpt, axis: TimeAxis) -> Section:
        traces = excerpt.traces()
        first = int(traces.trace_numbers[0])
        positions = range(first, first + excerpt.seen, excerpt.stride)
        return cls(shown_samples(traces), axis, positions, word=_telling_word(traces.headers))

    def with_samples(self, samples: NDArray[np.floating]) -> Section:
        return replace(self, samples=finite_or_nan(samples))

    def thinned(self, most_traces: int) -> Section:
        return self.part(slice(None, None, -(-len(self.samples) // most_traces)), slice(None))

    def part(self, rows: slice, times: slice) -> Section:
        samples, start = self.samples[rows, times], times.start or 0
        axis = TimeAxis(samples.shape[1], self.axis.interval_ms, self.axis.time_ms(start))
        word = self.word and (self.word[0], self.word[1][rows])
        return replace(self, samples=samples, axis=axis, positions=self.positions[rows], word=word)


def finite_or_nan(values: NDArray[np.floating]) -> Samples:
    with np.errstate(over="ignore"):
        narrowed = np.asarray(values, np.float32)
    return np.where(np.isfinite(narrowed), narrowed, np.float32(np.nan))


def shown_samples(traces: Traces) -> Samples:
    """What a dead trace holds is not data, so it is NaN here."""
    samples = finite_or_nan(traces.samples)
    samples[traces.headers.dead] = np.nan
    return samples


def gap_remark(*shown: Samples) -> list[str]:
    gaps = any(np.isnan(samples).any() for samples in shown)
    return ["yellow is dead, missing or NaN"] if gaps else []


def _telling_word(headers: Headers) -> tuple[str, Column] | None:
    offsets = headers["DstSgn"]
    if (offsets != offsets[0]).any():
        return WORD_TITLES["DstSgn"], offsets
    for word in ("xline", "LinInd", "cdp"):
        steps = np.diff(headers[word])
        if len(steps) and ((steps > 0).all() or (steps < 0).all()):
            return WORD_TITLES[word], headers[word]
    return None
