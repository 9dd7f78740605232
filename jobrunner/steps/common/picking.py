"""Picking traces by their place, by a header word or by a formula."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base.input_checks import require_word
from jobrunner.steps.base.parameters import HeaderWord, param
from jobrunner.steps.common.formulas import Formula, require_words, values_of
from jobrunner.steps.common.selection import RecordRange, TraceRange, require_order
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream

_MOST = 10**15


class Picking(TraceRange, RecordRange):
    """Picks the traces that meet every condition given."""

    # Declared again without the man pages' flags, which steps of our own do not claim.
    first_record: int = param("First record to pick", 1, ge=1, le=_MOST)
    last_record: int | None = param("Last record to pick; default: the last", None, ge=1, le=_MOST)
    first_trace: int = param("First trace of each record to pick", 1, ge=1, le=_MOST)
    last_trace: int | None = param("Last trace to pick; default: the last", None, ge=1, le=_MOST)
    where: HeaderWord | None = param("Header word that min and max apply to", None)
    min: float | None = param("Least value of that word; default: no limit", None)
    max: float | None = param("Greatest value of that word; default: no limit", None)
    when: Formula | None = param("A condition, as in abs(offset) < 500 and fldr != 7", None)

    @model_validator(mode="after")
    def _word_and_range_go_together(self) -> Self:
        limited = self.min is not None or self.max is not None
        if limited and self.where is None:
            at_fault = "max" if self.min is None else "min"
            raise ParameterError(at_fault, f"{at_fault} needs a header word, as in where: offset")
        if self.where is not None and not limited:
            raise ParameterError("where", "where needs min, max or both")
        require_order(self, "min", "max")
        return self

    @property
    def picks_by_record(self) -> bool:
        """Whether a range of records was given."""
        return self.first_record > 1 or self.last_record is not None

    @property
    def picks_by_trace(self) -> bool:
        """Whether a range of traces was given."""
        return self.first_trace > 1 or self.last_trace is not None

    @property
    def picks_all(self) -> bool:
        """Whether no condition at all was given."""
        return not (self.picks_by_record or self.picks_by_trace or self.where or self.when)

    def require_picking_words(self, stream: Stream, log: Log) -> None:
        """Refuse conditions on words that the stream lacks."""
        require_word(stream, "where", self.where)
        require_words(stream, "when", self.when, log)

    def picks(self, traces: Traces) -> NDArray[np.bool_]:
        """Tell which traces meet every condition."""
        picked = self.selects_records(traces.record_numbers)
        picked &= self.selects_traces(traces.trace_numbers)
        if self.where is not None:
            picked &= self.in_range(traces.headers[self.where])
        if self.when is not None:
            picked &= np.abs(values_of(self.when, traces, "when", picked)) > 0
        return picked

    def in_range(self, values: NDArray[np.number]) -> NDArray[np.bool_]:
        """Tell which values lie from `min` to `max`."""
        low = -np.inf if self.min is None else self.min
        high = np.inf if self.max is None else self.max
        return (values >= low) & (values <= high)
