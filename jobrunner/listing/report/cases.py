"""What went into a step and what came of it, and the choice of a few such cases to show."""

from __future__ import annotations

import sys
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from jobrunner.plots.excerpt import Excerpt


class Change(IntEnum):
    """Ranks what a step did to a record."""

    NONE = 0
    HEADERS = 1
    SAMPLES = 2


@dataclass(eq=False)
class RecordCase:
    """One record in (or one group of records), and the records that the step made of it."""

    number: int
    outputs: range
    before: dict[int, Excerpt] = field(default_factory=dict)
    """By record number, as is `after`."""
    after: dict[int, Excerpt] = field(default_factory=dict)
    inputs: dict[int, Excerpt] = field(default_factory=dict)
    """For the step's own views: by input, its first record here, whole if that can be afforded."""
    values: int = 0
    """At most so many samples are held."""
    is_full: bool = True
    """False for a gather of low fold, which is shown only if there is nothing better."""
    is_warned: bool = False
    """The step gave a warning for this record."""

    @property
    def is_pair(self) -> bool:
        """Whether one record went in and one came out."""
        return len(self.before) == len(self.outputs) == 1

    def change(self) -> Change:
        """Tell the greatest kind of change between the input and the output."""
        if not self.is_pair:
            return Change.SAMPLES
        before, after = (next(iter(side.values())).traces() for side in (self.before, self.after))
        same_bits = np.array_equal(before.samples.view(np.uint32), after.samples.view(np.uint32))
        if not same_bits or not np.array_equal(before.live, after.live):
            return Change.SAMPLES
        words = after.headers.changed.items()
        same_words = all(np.array_equal(before.headers[word], values) for word, values in words)
        return Change.NONE if same_words else Change.HEADERS


class Shortlist:
    """Keeps the first case with the greatest kind of change, and a few more along the stream.

    With `heeds_warnings`, the first changed record that was warned of goes before all others.
    """

    def __init__(self, most: int, *, heeds_warnings: bool = False) -> None:
        self._most = most
        self.awaits_warning = heeds_warnings
        self.cases: list[RecordCase] = []
        self.change = Change.NONE
        self._spacing = 1

    @property
    def has_its_first(self) -> bool:
        """Whether only a warning can put a later case in the place of the first."""
        return self.change is Change.SAMPLES and (self.cases[0].is_full or self.cases[0].is_warned)

    @property
    def next_wanted(self) -> int:
        """The number of the first case that could still get on the list."""
        if not self.has_its_first:
            return 1
        # One is enough of a case that fills many panels.
        full = self._most == 1 or not self.cases[0].is_pair
        return sys.maxsize if full else max(case.number for case in self.cases) + self._spacing

    def offer(self, case: RecordCase) -> None:
        """Put a case on the list, if it earns a place there."""
        if self.awaits_warning and case.is_warned and case.change() is Change.SAMPLES:
            changed = self.cases if self.change is Change.SAMPLES else []
            self.cases, self.change = [case, *changed][: self._most], Change.SAMPLES
            self.awaits_warning = False
            return
        if case.number < self.next_wanted:
            return
        change = case.change()
        is_better = not self.cases or (change, case.is_full) > (self.change, self.cases[0].is_full)
        if is_better and not self.has_its_first:
            self.cases, self.change = [case], change
        elif change is Change.SAMPLES and case.is_pair and case.is_full:
            case.inputs.clear()
            self.cases.append(case)
            if len(self.cases) > self._most:
                self.cases, self._spacing = self.cases[::2], 2 * self._spacing
