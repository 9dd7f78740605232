"""eign's regions: where the noise is learnt, and where it is taken out."""

from __future__ import annotations

from typing import Any

from pydantic import ValidationInfo, field_validator

from jobrunner.errors import ParameterError
from jobrunner.steps.base import param
from jobrunner.steps.common.areas import Area, OffsetTimes, Side, Vertices, as_areas

_MAX_VERTICES = 32


class ConvexArea(Area):
    """An area whose corners, in any order, stand for the convex polygon around them."""

    vertices: Vertices | None = param(
        "Corners of a convex polygon, each [trace, sample], counted from 1",
        None,
        card="3EIGN and 4EIGN 11-50",
        max_length=_MAX_VERTICES,
    )
    offset_time: OffsetTimes | None = param(
        "Corners of a convex polygon, each [signed offset, time in ms]",
        None,
        max_length=_MAX_VERTICES,
    )


class Training(ConvexArea):
    """Where the noise is learned."""

    last_record: int | None = param(
        "Last record that this training region is for; default: all", None, card="3EIGN 51-55", ge=1
    )


class Region(ConvexArea):
    """Where noise is taken out."""

    side: Side = param("Use only the traces whose offset has this sign; 0 is positive", "both")
    training: tuple[Training, ...] = param(
        "Where to learn the noise, or a list of such by last_record; default: the region itself", ()
    )

    _one_is_a_list = field_validator("training", mode="before")(as_areas)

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
        """The sides to train and clean apart. A fan has two, since they dip opposite ways."""
        return ("negative", "positive") if self.fan and self.side == "both" else (self.side,)

    @property
    def needs_offsets(self) -> bool:
        """Whether the region, or any of its training regions, goes by offset."""
        return self.side != "both" or not all(area.vertices for area in (self, *self.training))

    def training_for(self, record: int) -> Area | None:
        """Return a record's training area; None for a record past the last one's."""
        if not self.training:
            return self
        return next(
            (each for each in self.training if record <= (each.last_record or record)), None
        )
