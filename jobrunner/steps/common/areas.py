"""A part of each record, given by trace and sample, by offset and time, or as a fan."""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, field_validator, model_validator

from jobrunner.errors import ParameterError
from jobrunner.steps.base import Parameters, param

Side = Literal["both", "negative", "positive"]
Limits = tuple[NDArray[np.float64], NDArray[np.float64]]

_FAR = 10**9
_Number = Annotated[int, Field(ge=-_FAR, le=_FAR)]
_Measure = Annotated[float, Field(ge=-_FAR, le=_FAR)]
_Velocity = Annotated[float, Field(ge=1e-3)]
_FORMS = ("vertices", "offset_time", "fan")

Vertices = tuple[tuple[_Number, _Number], ...]
OffsetTimes = tuple[tuple[_Measure, _Measure], ...]

NO_OFFSETS = (
    "this region goes by offset, but the record's offsets (DstSgn) are all zero; "
    'set them first, as in compute: "offset = 50 * (tracf - 48.5)", '
    "or give the region's vertices by trace and sample"
)


class Area(Parameters):
    """A part of each record, given in just one of three ways."""

    vertices: Vertices | None = param(
        "Corners of a polygon, each [trace, sample], counted from 1", None
    )
    offset_time: OffsetTimes | None = param(
        "Corners of a polygon, each [signed offset, time in ms]", None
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
        """List the values that place the area, to compare it with another."""
        return tuple(getattr(self, name) for name in Area.model_fields)

    def fan_times_ms(self, offsets: NDArray[np.float64]) -> Limits:
        """Compute when the fan starts and ends at each offset."""
        slow, fast = sorted(self.fan or ())
        earliest = self.intercept_ms + 1000 * np.abs(offsets) / fast
        return earliest, self.intercept_ms + self.tail_ms + 1000 * np.abs(offsets) / slow


def as_areas(given: Any) -> Any:
    """Take a lone area for a list of one."""
    return [given] if isinstance(given, dict) else given


def on_side(side: Side, offsets: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the offsets that are on this side of the source; 0 is positive."""
    return np.full(len(offsets), True) if side == "both" else (offsets < 0) == (side == "negative")


def polygon_limits(corners: ArrayLike, x: NDArray[np.number]) -> Limits:
    """Find the least and greatest y of the corners' convex hull at each x; reversed outside it.

    Every edge of the hull joins two corners, and no other join lies outside it.

    >>> [y.tolist() for y in polygon_limits([(0, 0), (2, 4), (2, 2)], np.arange(4))]
    [[0.0, 1.0, 2.0, inf], [0.0, 2.0, 4.0, -inf]]
    """
    low, high = np.full(len(x), np.inf), np.full(len(x), -np.inf)
    ordered = sorted(np.asarray(corners, np.float64).tolist())
    for (x0, y0), (x1, y1) in combinations_with_replacement(ordered, 2):
        between = (x >= x0) & (x <= x1)
        y = y0 + (np.clip(x, x0, x1) - x0) * (y1 - y0) / (x1 - x0 or 1)
        np.minimum(low, y, out=low, where=between)
        np.maximum(high, y, out=high, where=between)
    return low, high
