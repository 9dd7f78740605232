"""What the three formats of mute file have in common."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from jobrunner.cards.grammar import Reading
from jobrunner.errors import FieldPath, Place, Problem


class MutePoint(NamedTuple):
    """An offset and its time as they stand in a file; None where a field is blank."""

    offset: float | None
    time_ms: float | None
    offset_place: Place
    time_place: Place


@dataclass
class Function:
    """The times and offsets of one record's function."""

    record: int | None = None
    offsets: list[float] = field(default_factory=list)
    times_ms: list[float] = field(default_factory=list)
    places: dict[FieldPath, Place] = field(default_factory=dict, compare=False)
    """Of the function itself, under (), and of its values, as under ``("offsets", 0)``."""

    def add(self, pair: MutePoint) -> None:
        """Add a point."""
        self.places["offsets", len(self.offsets)] = pair.offset_place
        self.places["times_ms", len(self.offsets)] = pair.time_place
        self.offsets.append(pair.offset or 0.0)
        self.times_ms.append(pair.time_ms or 0.0)


@dataclass
class FunctionFile:
    """The functions in a file, and what there is to say about it."""

    functions: list[Function] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    inferred: list[str] = field(default_factory=list)

    def fault(self, message: str, place: Place) -> None:
        """Records a problem."""
        self.problems.append(Problem(message, place))

    def start(self, place: Place) -> Function:
        """Begin another function."""
        self.functions.append(Function(places={(): place}))
        return self.functions[-1]

    def add(self, function: Function, pair: MutePoint) -> None:
        """Add a point. A blank field is 0, as in Fortran; that is usual only in the first point."""
        if function.offsets and None in (pair.offset, pair.time_ms):
            place, what = (
                (pair.offset_place, "offset") if pair.offset is None else (pair.time_place, "time")
            )
            self.warnings.append(f"{place}: the {what} of this pair is blank, and is read as 0")
        function.add(pair)

    def require_points(self) -> None:
        """Fault functions with no point, unless faulty cards already explain that."""
        if not self.problems:
            for function in self.functions:
                if not function.offsets:
                    self.fault("this function has no time-offset pair", function.places[()])


def pairs_on(card: Reading) -> Iterator[MutePoint]:
    """Yield the pairs of a card that are not wholly blank."""
    values = zip(card.values["offsets"], card.values["times_ms"], strict=True)
    for index, (offset, time_ms) in enumerate(values):
        if offset is not None or time_ms is not None:
            yield MutePoint(
                offset, time_ms, card.places["offsets", index], card.places["times_ms", index]
            )
