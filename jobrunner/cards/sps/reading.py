"""Reading one kind of SPS card out of a file, a whole column at a time."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from jobrunner.cards.fields import Field
from jobrunner.cards.grammar import Card, card_indices
from jobrunner.cards.sps.layouts import KINDS, LAYOUTS
from jobrunner.errors import Place, Problem, StartjobError
from jobrunner.text import CARD_COLUMNS, Text

_HEADER, _COMMENT = "H", "C"
_CARDS_TRIED = 20
_PROBLEMS_SHOWN = 5
_GRID_UNITS = re.compile(r"H20[ 01].{28}.*?\b(?:(met(?:re|er)s?)|f(?:oo|ee)?t)\b", re.IGNORECASE)


@dataclass(frozen=True)
class SpsFile:
    """Holds the cards of one kind as columns of values, with NaN for a blank number."""

    text: Text
    card: Card
    layout: str
    indices: Sequence[int]
    """Each card's line in `text`."""
    columns: Mapping[str, NDArray[Any]]
    length_unit: Literal["m", "ft"] | None
    """As the header cards state it."""

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, field: str) -> NDArray[Any]:
        return self.columns[field]

    def place(self, row: int, field: str) -> Place:
        """Return the place of one field of one card."""
        return self.card.read(self.text, self.indices[row]).places[field,]

    def warnings(self) -> Iterator[str]:
        """Warn of the first coordinate whose decimal point is only implied."""
        for field in (each for each in self.card.fields if each.name in ("x", "y")):
            for row, index in enumerate(self.indices):
                if "." not in (characters := _characters(self.text.lines[index], field)):
                    yield (
                        f'{self.place(row, field.name)}: the {field.meaning} "{characters.strip()}"'
                        f" has no decimal point, so {field.format} makes it "
                        f"{self[field.name][row]:.1f}"
                    )
                    return


def read_sps(text: Text, label: str) -> SpsFile:
    """Read a file's S, R or X cards, in whichever layout they fit. It may hold the others too."""
    indices = _indices(text, label)
    sample = indices[:: max(len(indices) // _CARDS_TRIED, 1)]
    layouts = LAYOUTS[label]
    layout = min(layouts, key=lambda name: len([*_problems(layouts[name], text, sample)]))
    card, lines = layouts[layout], [text.lines[index].rstrip() for index in indices]
    # Only cards that look wrong go through the grammar's own reading, which is slow but explains.
    suspect = np.array([_has_strays(card, line) for line in lines])
    columns = {}
    for field in card.fields:
        columns[field.name], faulty = _column(field, lines)
        suspect |= faulty
    suspects = (indices[row] for row in np.flatnonzero(suspect))
    if problems := list(islice(_problems(card, text, suspects), _PROBLEMS_SHOWN)):
        raise StartjobError(*problems)
    return SpsFile(text, card, layout, indices, columns, _length_unit(text))


def _indices(text: Text, label: str) -> list[int]:
    labels = {index: text.lines[index][0].upper() for index in card_indices(text)}
    for index, found in labels.items():
        if found not in (*KINDS, _HEADER, _COMMENT) and text.lines[index].strip().upper() != "EOF":
            message = "this is no SPS card, which has H, S, R, X or C in column 1"
            raise StartjobError(Problem(message, text.place(index)))
    indices = [index for index, found in labels.items() if found == label]
    if not indices:
        others = [f"; it holds {KINDS[each]}s" for each in KINDS if each in labels.values()]
        message = f"the file has no {KINDS[label]} card, with {label} in column 1"
        raise StartjobError(Problem(message + "".join(others[:1]), Place(text.name)))
    return indices


def _problems(card: Card, text: Text, indices: Iterable[int]) -> Iterator[Problem]:
    return (problem for index in indices for problem in card.read(text, index).problems)


def _has_strays(card: Card, line: str) -> bool:
    unused = (line[column - 1 : column] for column in card.unused_columns)
    return len(line) > CARD_COLUMNS or "\t" in line or bool("".join(unused).strip())


def _characters(line: str, field: Field) -> str:
    return line[field.column - 1 : field.column - 1 + field.codec.width]


def _column(field: Field, lines: Sequence[str]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """A field's value on each card, and the cards on which it is at fault."""
    cells = [_characters(line, field) for line in lines]
    values: dict[str, Any] = {}
    for cell in set(cells):
        try:
            if cell.strip(" ") or field.required:
                values[cell] = field.codec.read(cell)
            else:
                values[cell] = field.default
        except ValueError:
            continue
    column = np.array(list(map(values.get, cells)), object if field.codec.kind == "A" else float)
    return column, np.array([cell not in values for cell in cells])


def _length_unit(text: Text) -> Literal["m", "ft"] | None:
    stated = next(filter(None, map(_GRID_UNITS.match, text.lines)), None)
    return None if stated is None else "m" if stated[1] else "ft"
