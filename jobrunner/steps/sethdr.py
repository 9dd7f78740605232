"""Setting a trace header word."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import Context, HeaderWord, Step, Transform, param
from jobrunner.steps.common.picking import Picking, require_word
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import DerivedOutline, Grid, Stream
from jobrunner.traces.words import word_type

_TIME_AXIS_WORDS = ("ns", "dt", "delrt")
_COORDINATE_WORDS = ("CDPBCX", "CDPBCY", "scalco")
_BOUNDED: dict[str, Any] = {"ge": -1e38, "le": 1e38}
_SET = "traces set"


class Sethdr(Step, Picking):
    """Set a header word to a constant, or to a linear function of position or of another word.

    The word becomes value + per_trace × trace + per_record × record + scale × from_word, where
    trace and record are positions that count from 1. An integer word is rounded.

    - Only the traces that meet every condition given are set. So a split spread with 50 m between
      traces, shot between traces 48 and 49, takes the example and then a second sethdr with
      `value: -2400` and `first_trace: 49`.
    - Dead traces are set too, but for StaCor, which would bring them back to life.
    - Setting the word that records are keyed on regroups them only when the output is read again.
    """

    name = "sethdr"
    example = "sethdr: {word: DstSgn, value: -2450, per_trace: 50, last_trace: 48}"

    word: HeaderWord = param("Header word to set")
    value: float = param("The constant", 0.0, **_BOUNDED)
    per_trace: float = param("Added for each trace of the record", 0.0, **_BOUNDED)
    per_record: float = param("Added for each record", 0.0, **_BOUNDED)
    from_word: HeaderWord | None = param("Header word to add", None)
    scale: float = param("Multiplies from_word", 1.0, **_BOUNDED)

    @model_validator(mode="after")
    def _can_be_set(self) -> Self:
        if self.word in _TIME_AXIS_WORDS:
            raise ParameterError(
                "word",
                f"{self.word} describes the time axis, and is written to match the samples; "
                "change the axis with window, or with read's interval_ms",
            )
        if self.scale != 1 and self.from_word is None:
            raise ParameterError("scale", "scale multiplies from_word, which is not given")
        return self

    def plan(self, context: Context, *inputs: Stream) -> Transform:
        (stream,) = inputs
        require_word(stream, "where", self.where)
        require_word(stream, "from_word", self.from_word)
        outline = DerivedOutline(stream.outline.sizes, lambda: self._grid(stream))
        output = replace(stream.setting(self.word), outline=outline)
        return Transform(output=output, apply=self._apply, conclude=self._conclude)

    def _grid(self, stream: Stream) -> Grid | None:
        """The input's grid, as far as it still holds."""
        grid = stream.outline.grid()
        if grid is None or self.word == "RecNum":
            return grid
        if any(
            stream.layout.slot(self.word) == stream.layout.slot(word)
            for word in (grid.record_word, grid.trace_word)
        ):
            return None
        if self.word in _COORDINATE_WORDS:
            return replace(grid, record_spacing=None, trace_spacing=None, coordinates=None)
        return grid

    def _apply(self, traces: Traces, log: Log) -> Traces:
        picked = self.picks(traces) & (traces.live if self.word == "StaCor" else True)
        values = self.value + self.per_trace * traces.trace_numbers
        values += self.per_record * traces.record_numbers
        if self.from_word:
            with np.errstate(invalid="ignore"):
                values += self.scale * traces.headers[self.from_word]
        most = np.finfo(np.float32).max.item() if word_type(self.word) == "f4" else 2**32
        if (unfit := np.flatnonzero(picked & ~(np.abs(values) <= most))).size:
            row = unfit[0]
            raise ParameterError(
                "word",
                f"{self.word} cannot hold {values[row]:g}, its value for record "
                f"{traces.record_numbers[row]}, trace {traces.trace_numbers[row]}",
            )
        headers = traces.headers.with_word(
            self.word, np.where(picked, values, traces.headers[self.word])
        )
        log.count(_SET, picked.sum())
        if (stored := headers[self.word][picked]).size:
            log.extent(f"{self.word} as set", stored.min(), stored.max())
        return traces.with_headers(headers)

    def _conclude(self, log: Log) -> None:
        if not log.counts.get(_SET):
            log.warn(f"no trace meets the conditions, so {self.word} was set in none")
