"""The record, trace and time ranges that several steps take. What lies outside passes unchanged."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base.parameters import Parameters, param
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.axis import TimeAxis


class RecordRange(Parameters):
    """The records that a step works on."""

    first_record: int = param("First record to process", 1, flag="rs", zero_is_default=True, ge=1)
    last_record: int | None = param(
        "Last record to process; default: the last", None, flag="re", zero_is_default=True, ge=1
    )

    @model_validator(mode="after")
    def _records_in_order(self) -> Self:
        require_order(self, "first_record", "last_record")
        return self

    def selects_records(self, numbers: Numbers | int) -> NDArray[np.bool_]:
        """Tell which record numbers lie in the range."""
        return within(numbers, self.first_record, self.last_record)


class TraceRange(Parameters):
    """The traces of each record that a step works on."""

    first_trace: int = param(
        "First trace of each record to process", 1, flag="ns", zero_is_default=True, ge=1
    )
    last_trace: int | None = param(
        "Last trace to process; default: the last", None, flag="ne", zero_is_default=True, ge=1
    )

    @model_validator(mode="after")
    def _traces_in_order(self) -> Self:
        require_order(self, "first_trace", "last_trace")
        return self

    def selects_traces(self, numbers: Numbers) -> NDArray[np.bool_]:
        """Tell which trace numbers lie in the range."""
        return within(numbers, self.first_trace, self.last_trace)


class TimeRange(Parameters):
    """The times that a step works on."""

    start_ms: float | None = param(
        "Start time; default: the first sample", None, unit="ms", flag="s"
    )
    end_ms: float | None = param(
        "End time; default: the last sample", None, unit="ms", flag="e", zero_is_default=True
    )

    @model_validator(mode="after")
    def _times_in_order(self) -> Self:
        require_order(self, "start_ms", "end_ms")
        return self

    def selected_samples(self, axis: TimeAxis) -> slice:
        """Return the samples of the window, and refuse a window that holds none."""
        window = axis.window(self.start_ms, self.end_ms)
        if window.start == window.stop:
            at_fault = "end_ms" if self.start_ms is None else "start_ms"
            raise ParameterError(at_fault, f"the time window holds no sample; the input has {axis}")
        return window

    def warn_of_seconds(self, axis: TimeAxis, log: Log) -> None:
        """Warn if the window seems to be given in seconds."""
        warn_of_seconds("end_ms", self.end_ms or 0, axis, log)

    def selected_axis(self, axis: TimeAxis) -> TimeAxis:
        """Return the part of a time axis that lies in the window."""
        window = self.selected_samples(axis)
        return TimeAxis(window.stop - window.start, axis.interval_ms, axis.time_ms(window.start))

    def times_used(self, axis: TimeAxis) -> dict[str, float]:
        """Return the times of the window's first and last samples, for a plan's `used`."""
        window = self.selected_samples(axis)
        return {"start_ms": axis.time_ms(window.start), "end_ms": axis.time_ms(window.stop - 1)}


def warn_of_seconds(what: str, time_ms: float, axis: TimeAxis, log: Log) -> None:
    """Warn of a time so early that, taken as seconds, it would still suit the traces."""
    if 0 < 1000 * time_ms <= 1.5 * axis.end_ms:
        way_out = f"times are in ms, as {1000 * time_ms:g}"
        log.warn(f"{what} is {time_ms:g}, which looks like seconds; {way_out}")


def within(numbers: Numbers | int, first: int, last: int | None) -> NDArray[np.bool_]:
    """Tell which numbers lie from `first` to `last`; None has no end."""
    values = np.asarray(numbers)
    return values >= first if last is None else (values >= first) & (values <= last)


def require_order(parameters: Parameters, first: str, last: str) -> None:
    """Refuse a range whose end lies before its start."""
    low, high = getattr(parameters, first), getattr(parameters, last)
    if low is not None and high is not None and high < low:
        raise ParameterError(last, f"{last} ({high:g}) lies before {first} ({low:g})")
