"""The fields of a fixed-column card: their columns, their places and their documentation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from jobrunner.cards.formats import Format, Value
from jobrunner.errors import FieldPath, Place
from jobrunner.wording import plural

SLIPPED = "; digits touch across two fields, so a number may have slipped out of its columns"


class Row(NamedTuple):
    """A line of a card's documentation."""

    columns: str
    format: str
    default: str
    meaning: str


@dataclass(frozen=True)
class Field:
    """A value on a card, or a list of them."""

    name: str
    column: int
    """Its first, from 1."""
    format: str
    """I5, F6.0, L1 and the like."""
    meaning: str
    default: Value | None = None
    """What a blank field reads as."""
    required: bool = False
    repeat: int = 0
    """How many times it stands on the card, if its value is a list."""
    stride: int = 0
    """Columns from one repeat to the next, where other fields lie between."""
    blank_means: str = ""
    """For the documentation, where the default is no plain value."""

    @cached_property
    def codec(self) -> Format:
        """The reader and writer of its format."""
        return Format.of(self.format)

    def spans(self) -> Iterator[tuple[FieldPath, range]]:
        """Yield the columns of each value, under ``(name,)``, or ``(name, index)`` if repeated."""
        for index in range(self.repeat or 1):
            first = self.column + index * (self.stride or self.codec.width)
            path = (self.name, index) if self.repeat else (self.name,)
            yield path, range(first, first + self.codec.width)

    def describe(self) -> Row:
        """Return the field's row in the manual."""
        spans = [_span(columns) for _, columns in self.spans()]
        shown = spans if len(spans) <= 4 else [*spans[:2], "...", spans[-1]]
        default = "" if self.default is None else self.codec.write(self.default).strip()
        return Row(
            ", ".join(shown),
            f"{self.repeat or ''}{self.format}",
            "required" if self.required else self.blank_means or default,
            self.meaning,
        )


@dataclass(frozen=True)
class FieldPlace(Place):
    """A card field's place. Whoever faults its value later shows which field it was."""

    note: str = ""
    touches: bool = False
    """Its digits run on into a neighbour's columns."""

    @classmethod
    def across(cls, places: Sequence[FieldPlace], note: str) -> FieldPlace:
        """Join several fields of one card into one place."""
        first = min(places, key=lambda place: place.column)
        width = max(place.column + place.width for place in places) - first.column
        return replace(first, width=width, note=note, touches=any(p.touches for p in places))

    def quote(self) -> list[str]:
        """Return the card, with carets under the field and its name beside them."""
        *line, carets = super().quote()
        return [*line, f"{carets} {self.note}{SLIPPED * self.touches}"]


def name_columns(columns: range) -> str:
    """Name some columns for a message, as in "columns 6-10"."""
    return f"{plural('column', len(columns))} {_span(columns)}"


def _span(columns: range) -> str:
    return f"{columns.start}-{columns[-1]}" if len(columns) > 1 else str(columns.start)
