"""Regions as a job gives them: by trace and sample, by offset and time, or as a fan."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from jobrunner.errors import ParameterError
from jobrunner.steps.base import Parameters, param

Side = Literal["both", "negative", "positive"]

_FAR = 10**9
_MAX_VERTICES = 32
_Number = Annotated[int, Field(ge=-_FAR, le=_FAR)]
_Measure = Annotated[float, Field(ge=-_FAR, le=_FAR)]
_Velocity = Annotated[float, Field(ge=1e-3)]
_FORMS = ("vertices", "offset_time", "fan")

NO_OFFSETS = (
    "this region goes by offset, but the record's offsets (DstSgn) are all zero; "
    "set them first, as in sethdr: {word: offset, value: -2425, per_trace: 50}, "
    "or give the region's vertices by trace and sample"
)


class Area(Parameters):
    """A part of each record, given in just one of three ways."""

    vertices: tuple[tuple[_Number, _Number], ...] | None = param(
        "Corners of a convex polygon, each [trace, sample], counted from 1",
        None,
        card="3EIGN and 4EIGN 11-50",
        max_length=_MAX_VERTICES,
    )
    offset_time: tuple[tuple[_Measure, _Measure], ...] | None = param(
        "Corners of a convex polygon, each [signed offset, time in ms]",
        None,
        max_length=_MAX_VERTICES,
    )
    fan: tuple[_Velocity, _Velocity] | None = param(
        "The two velocities between which the noise travels", None, unit="m/s or ft/s"
    )
    intercept_ms: _Measure = param("Time of the fan's apex", 0.0, unit="ms")
    tail_ms: _Measure = param("How much later the fan's slow edge starts", 0.0, unit="ms", ge=0)

    @field_validator("vertices")
    @classmethod
    def _triangle_has_three(cls, vertices: Any) -> Any:
        # A card spells a triangle by repeating a vertex.
        repeats = vertices and len(vertices) == 4 and vertices[2] == vertices[3]
        return vertices[:3] if repeats else vertices

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(getattr(self, form) is not None for form in _FORMS) != 1:
            raise ParameterError((), "a region takes just one of vertices, offset_time and fan")
        for form in ("vertices", "offset_time"):
            if (corners := getattr(self, form)) is not None and len(corners) < 3:
                raise ParameterError(form, f"{form} needs at least 3 corners, not {len(corners)}")
        for name in ("intercept_ms", "tail_ms"):
            if getattr(self, name) and not self.fan:
                raise ParameterError(name, f"{name} goes only with fan")
        if self.fan and self.fan[0] == self.fan[1] and not self.tail_ms:
            raise ParameterError("fan", "the fan has no width; give two velocities, or tail_ms")
        return self

    def outline(self) -> tuple[object, ...]:
        return tuple(getattr(self, name) for name in Area.model_fields)


class Training(Area):
    """Where the noise is learnt."""

    last_record: int | None = param(
        "Last record that this training region is for; else all", None, card="3EIGN 51-55", ge=1
    )


class Region(Area):
    """Where noise is taken out."""

    side: Side = param("Use only the traces whose offset has this sign; 0 is positive", "both")
    training: tuple[Training, ...] = param(
        "Where to learn the noise, or a list of such by last_record; else in the region itself", ()
    )

    @field_validator("training", mode="before")
    @classmethod
    def _one_is_a_list(cls, training: Any) -> Any:
        return [training] if isinstance(training, dict) else training

    @field_validator("training")
    @classmethod
    def _in_order(cls, training: tuple[Training, ...], info: ValidationInfo) -> Any:
        for index in range(1, len(training)):
            before, last = training[index - 1].last_record, training[index].last_record
            if before is None or (last is not None and last <= before):
                raise ParameterError(
                    (index if before else index - 1, "last_record"),
                    f"training region {index + 1} would never be used; "
                    "each one's last record must come before the next one's",
                )
        own = tuple(info.data.get(name) for name in Area.model_fields)
        is_default = len(training) == 1 and not training[0].last_record
        return () if is_default and training[0].outline() == own else training

    @property
    def sides(self) -> tuple[Side, ...]:
        """A fan's two sides dip opposite ways, so each is trained and cleaned by itself."""
        return ("negative", "positive") if self.fan and self.side == "both" else (self.side,)

    @property
    def needs_offsets(self) -> bool:
        return self.side != "both" or not all(area.vertices for area in (self, *self.training))

    def training_for(self, record: int) -> Area | None:
        """None for a record past the last training region's."""
        if not self.training:
            return self
        return next(
            (each for each in self.training if record <= (each.last_record or record)), None
        )
