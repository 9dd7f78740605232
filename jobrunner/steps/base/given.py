"""A step's parameters as the user gave them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from jobrunner.errors import FieldPath, Place, Problem
from jobrunner.text import Text


@dataclass
class Given:
    """Holds a step's values before validation, each with its place."""

    place: Place | None = None
    """Of the step's name."""
    values: dict[str, Any] = field(default_factory=dict)
    """Text, or lists and mappings of it. A deck gives in-line cards as a `Text`."""
    places: dict[FieldPath, Place] = field(default_factory=dict)
    key_places: dict[FieldPath, Place] = field(default_factory=dict)
    cards: list[Text] = field(default_factory=list)
    """Card images that values came from, which the listing echoes under a ruler."""
    warnings: list[str] = field(default_factory=list)

    def place_of(self, path: FieldPath) -> Place | None:
        """Return the place of a value or, failing that, of the nearest thing that holds it."""
        for length in range(len(path), 0, -1):
            if path[:length] in self.places:
                return self.places[path[:length]]
        return self.place

    def key_place_of(self, path: FieldPath) -> Place | None:
        """Return the place of a value's key or, failing that, of the value."""
        return self.key_places.get(path) or self.place_of(path)

    def locate(self, step: str, problems: Iterable[Problem]) -> list[Problem]:
        """Give each problem that lacks a place the step's name and its value's place."""
        located = [
            each
            if each.place
            else replace(each, message=f"{step}: {each.message}", place=self._place_for(each))
            for each in problems
        ]
        if not (self.place and (turn := self.place.turn)):
            return located
        # The turns of a deck's loop share their cards, whose places cannot tell them apart.
        return [replace(p, place=p.place and replace(p.place, turn=turn)) for p in located]

    def _place_for(self, problem: Problem) -> Place | None:
        whole = self.place_of(problem.field)
        if whole is None or problem.extract is None:
            return whole
        items = [place for path, place in self.places.items() if path[:-1] == problem.field]
        found = (place.narrowed(problem.extract) for place in (whole, *items))
        return next(filter(None, found), whole)
