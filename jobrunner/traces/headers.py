"""The trace headers of a run of traces."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jobrunner.traces.layout import Layout
from jobrunner.traces.words import DEAD, DEAD_TRACE_ID, Slot, canonical, word_type

Column = NDArray[Any]
Rows = slice | NDArray[Any]

DELAY_SHIFT = "delay shift"
"""The implied column of ms by which a trace starts later than the stream's time axis says."""


@dataclass(frozen=True, eq=False)
class Headers:
    """The header bytes as they were read, with the words that steps have set kept beside them.

    Nothing is decoded until it is asked for and nothing is re-encoded unless it was set, so
    bytes that no step touched reach the output as they came.
    """

    layout: Layout
    raw: NDArray[np.uint8]
    changed: Mapping[str, Column] = field(default_factory=dict)
    """Words that steps set, oldest first. A writer must store each, or refuse."""
    implied: Mapping[str, Column] = field(default_factory=dict)
    """Words that the reader worked out, such as TrcNum in SEG-Y."""

    @classmethod
    def blank(cls, count: int, layout: Layout) -> Headers:
        return cls(layout, np.zeros((count, layout.size), np.uint8))

    @classmethod
    def concatenate(cls, parts: Sequence[Headers]) -> Headers:
        if len(parts) == 1:
            return parts[0]
        changed = dict.fromkeys(word for part in parts for word in part.changed)
        implied = dict.fromkeys(word for part in parts for word in part.implied)
        return cls(
            parts[0].layout,
            np.concatenate([part.raw for part in parts]),
            {word: np.concatenate([part[word] for part in parts]) for word in changed},
            {word: np.concatenate([part._implied(word) for part in parts]) for word in implied},
        )

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, word: str | int) -> Column:
        """One value per trace, as int64 or float64. A word that has no place here reads 0."""
        name = canonical(word)
        if name in self.changed:
            return self.changed[name]
        if name in self.implied:
            return self.implied[name]
        slot = self.layout.slot(name)
        if slot is None:
            return np.abs(self["DstSgn"]) if name == "DstUsg" else self._zeros(name)
        values = self._in_slot(slot)
        if name == "StaCor" and self.layout.format != "usp":
            return np.where(self["trid"] == DEAD_TRACE_ID, DEAD, values)
        return values

    def keys(self) -> list[str]:
        """The canonical words that have a place here, or have been set."""
        return list({**self.layout.slots, **self.changed})

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, word: str | int) -> bool:
        return canonical(word) in self.keys()

    def stored(self, word: str) -> Column:
        """A canonical word just as the file has it."""
        slot = self.layout.slot(word)
        return self._zeros(word) if slot is None else self._in_bytes(slot)

    @cached_property
    def dead(self) -> NDArray[np.bool_]:
        return np.asarray(self["StaCor"] == DEAD)

    def with_word(self, word: str | int, values: ArrayLike) -> Headers:
        """A copy with `word` set to one value, or one per trace; rounded for an integer word."""
        name = canonical(word)
        column = np.broadcast_to(np.asarray(values), len(self))
        if word_type(name) == "f4":
            column = column.astype(np.float64)
        else:
            column = (np.rint(column) if column.dtype.kind == "f" else column).astype(np.int64)
        return replace(self, changed={**self.without_word(name).changed, name: column})

    def without_word(self, word: str) -> Headers:
        """A copy in which `word` reads as it did before any step set it."""
        return replace(self, changed={k: v for k, v in self.changed.items() if k != word})

    def with_dead(self, dead: NDArray[np.bool_]) -> Headers:
        """A copy in which just these traces are dead."""
        static = self["StaCor"]
        return self.with_word("StaCor", np.where(dead, DEAD, np.where(static == DEAD, 0, static)))

    def take(self, rows: Rows) -> Headers:
        return Headers(
            self.layout,
            self.raw[rows],
            {word: column[rows] for word, column in self.changed.items()},
            {word: column[rows] for word, column in self.implied.items()},
        )

    def _in_slot(self, slot: Slot) -> Column:
        for word, column in reversed(list(self.changed.items())):
            # Renumbering the records leaves the key's own word readable.
            if word != "RecNum" and self.layout.slot(word) == slot:
                return column
        return self._in_bytes(slot)

    def _in_bytes(self, slot: Slot) -> Column:
        stored = self.raw[:, slot.offset : slot.offset + slot.size]
        with np.errstate(invalid="ignore"):
            values = stored.view(self.layout.type_code(slot))[:, 0]
            return values.astype(np.float64 if slot.type == "f4" else np.int64)

    def _implied(self, word: str) -> Column:
        return self.implied.get(word, np.zeros(len(self), np.int64))

    def _zeros(self, word: str) -> Column:
        return np.zeros(len(self), np.float64 if word_type(word) == "f4" else np.int64)
