"""What plot takes."""

from __future__ import annotations

from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, WithJsonSchema, model_validator

from jobrunner.errors import ParameterError
from jobrunner.plots.draw import Style
from jobrunner.plots.record_list import RecordList
from jobrunner.plots.scale import CLIP_PERCENT, Gain
from jobrunner.steps.base import Step, param
from jobrunner.steps.common.selection import TimeRange, TraceRange

Kind = Literal["traces", "spectrum", "fk", "fold", "stacking_chart", "map"]
OF_HEADERS = ("fold", "stacking_chart", "map")

_MOST = 10**15
_PART = ("record", "records", "first_trace", "last_trace")
_TIMES = ("start_ms", "end_ms")
_SHADES = ("axes", "clip_percent", "clip")
_OPTIONAL = (*_PART, *_TIMES, *_SHADES, "style", "gain", "slice_ms")
_HEEDED = {
    "traces": _OPTIONAL,
    **dict.fromkeys(("spectrum", "fk"), _PART + _TIMES),
    **dict.fromkeys(OF_HEADERS, _PART),
}


def _record_list(given: Any) -> str:
    text = ",".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    RecordList.parse(text)
    return text


_Records = Annotated[
    str, BeforeValidator(_record_list), WithJsonSchema({"type": ["string", "integer", "array"]})
]


class PlotParameters(Step, TimeRange, TraceRange):
    """Declares plot's parameters, and refuses those that the picture would ignore."""

    path: str = param("The PNG file to write", flag="O", min_length=1)
    kind: Kind = param("What to draw", "traces")
    record: int | None = param(
        "The record to draw, by position from 1; default: 1, or a whole section",
        None,
        ge=1,
        le=_MOST,
    )
    records: _Records | None = param(
        "Several records, as in 3-8, or 1,5,9, or 1-:10 for every tenth", None
    )
    slice_ms: float | None = param("Draw the time slice nearest this instead", None, unit="ms")
    style: Style = param("Variable density, or wiggles with filled peaks", "density")
    axes: Literal["time", "numbers"] = param("Label by time, or by numbers from 1", "time")
    gain: Gain = param("Gain for the picture only", "auto")
    clip_percent: float = param(
        "Clip at this percentile of the non-zero magnitudes", CLIP_PERCENT, unit="%", gt=0, le=100
    )
    clip: float | None = param("Clip at this amplitude instead, to compare pictures", None, gt=0)
    first_trace: int = param("First trace to draw", 1, ge=1, le=_MOST)
    last_trace: int | None = param("Last trace to draw; default: the last", None, ge=1, le=_MOST)
    start_ms: float | None = param("First time to draw; default: the first sample", None, unit="ms")
    end_ms: float | None = param("Last time to draw; default: the last sample", None, unit="ms")
    title: str = param("Text above the picture", "")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if PurePath(self.path).suffix.lower() not in ("", ".png"):
            raise ParameterError("path", f'the picture is a PNG; end "{self.path}" in .png')
        fields = PlotParameters.model_fields
        given = [name for name in _OPTIONAL if getattr(self, name) != fields[name].default]
        if self.record == 1:
            given.remove("record")  # a full list of the parameters from release 0.1.0 has it
        for name in given:
            if name not in _HEEDED[self.kind]:
                raise ParameterError(name, f"{name} has no bearing on {self.kind}; leave it out")
            if self.slice_ms is not None and name not in (*_SHADES, "slice_ms"):
                raise ParameterError(name, f"{name} is for a record; leave out it or slice_ms")
        if self.record and self.records:
            raise ParameterError("records", "give record or records, not both")
        if self.records and (self.kind == "fk" or self.axes == "numbers"):
            subject = "an f-k plane" if self.kind == "fk" else "a picture with axes: numbers"
            raise ParameterError("records", f"{subject} is of one record; choose it by record")
        return self

    @property
    def chosen(self) -> RecordList:
        """The records that the picture is of. A recognised stack counts as record 1."""
        is_of_all = self.kind in OF_HEADERS or self.slice_ms is not None
        return RecordList.parse(self.records or str(self.record or ("1-" if is_of_all else 1)))

    @property
    def joins_stack(self) -> bool:
        """Whether a stack is drawn whole, which it is unless records were asked for."""
        return not (self.record or self.records or self.kind in OF_HEADERS)

    def heading(self, subject: str) -> str:
        """Put the user's title before what the picture shows."""
        return f"{self.title}: {subject}" if self.title else subject[0].upper() + subject[1:]
