"""Errors that a user can act on: each names a place, a cause and, where there is one, a way out."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass

FieldPath = tuple[str | int, ...]
"""Where a value sits among a step's parameters, as in ``("regions", 0, "training")``."""

_QUOTE_WIDTH = 90
_SHOWN_CHARACTERS = 60


def printable(text: str) -> str:
    """Make users' text safe for one line of a terminal, listing or header, column for column."""
    return "".join(char if char.isprintable() else "?" for char in text)


def suggestion(given: str, choices: Iterable[str]) -> str:
    """Return ``; did you mean "x"?`` if a choice is near what was given, or an empty string."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(given.lower()[:80], by_lower_case, n=1, cutoff=0.7)
    return f'; did you mean "{by_lower_case[near[0]]}"?' if near else ""


def system_reason(error: Exception) -> str:
    """Say why a file could not be used, as in "permission denied", to follow a colon."""
    return (getattr(error, "strerror", None) or str(error)).lower()


@dataclass(frozen=True)
class Extract:
    """Some characters of a parameter's value, such as one word of a formula."""

    value: str
    start: int
    stop: int

    @property
    def text(self) -> str:
        """The characters themselves."""
        return self.value[self.start : self.stop]

    @property
    def shown(self) -> str:
        """The text on one line, cut short for a message."""
        text = " ".join(self.text.split())
        return text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "..."

    def part(self, start: int, stop: int) -> Extract:
        """Return some of these characters, counted from the first."""
        return Extract(self.value, self.start + start, min(self.start + stop, self.stop))

    def stripped(self) -> Extract:
        """Return the extract without blanks at its ends."""
        start = len(self.text) - len(self.text.lstrip())
        return self.part(start, start + len(self.text.strip()))


@dataclass(frozen=True)
class Place:
    """A position in a user's file. Lines and columns count from 1; 0 means unknown."""

    file: str
    line: int = 0
    column: int = 0
    width: int = 1
    text: str = ""
    turn: str = ""
    """Within a deck's loops, which turn of each is meant."""
    later_lines: tuple[str, ...] = ()
    """The rest of a value that runs over several lines."""

    def __str__(self) -> str:
        return ":".join(str(part) for part in (self.file, self.line, self.column) if part)

    def narrowed(self, extract: Extract) -> Place | None:
        """Return the place of an extract of the value that stands here, if it can be found.

        Quotes, indents, comments and variables make the value differ from its spelling. So the
        extract's statement, or failing that its first word, is looked for in the spelling.
        """
        lines = [self.text, *self.later_lines]
        stop = None if self.later_lines else self.column - 1 + self.width
        first = " " * (self.column - 1) + self.text[self.column - 1 : stop]
        spelling = "\n".join([first, *self.later_lines])
        spelling = re.sub(r"#.*|\$\{[\w.]+\}", lambda found: " " * len(found[0]), spelling)
        value, start = extract.value, extract.start
        around = (found for found in re.finditer(r"[^;\s][^;\n]*", value) if found.end() > start)
        statement = next(around, None)
        word = re.compile(r"\w+|\S").match(value, start)
        for known in filter(None, (statement, word)):
            pattern = re.escape(known[0].rstrip())
            in_value = [found.start() for found in re.finditer(pattern, value)]
            spelt = [found.start() for found in re.finditer(pattern, spelling)]
            if len(in_value) == len(spelt) and known.start() in in_value:
                at = spelt[in_value.index(known.start())] + start - known.start()
                row, column = spelling.count("\n", 0, at), at - spelling.rfind("\n", 0, at)
                width = min(len(extract.text), len(lines[row]) - column + 1)
                return Place(self.file, self.line + row, column, width, lines[row])
        return None

    def overlaps(self, other: Place) -> bool:
        """Tell whether two places share a column, or touch."""
        near = (
            self.column <= other.column + other.width and other.column <= self.column + self.width
        )
        return near and (self.file, self.line) == (other.file, other.line)

    def quote(self) -> list[str]:
        """Return the line at fault, with carets under the place."""
        if not self.text or not self.column:
            return []
        # A line that the terminal wraps would leave the carets under the wrong text.
        skipped = max(0, min(self.column - _QUOTE_WIDTH // 2, len(self.text) - _QUOTE_WIDTH))
        shown = printable(self.text[skipped : skipped + _QUOTE_WIDTH].replace("\t", " "))
        carets = "^" * min(max(self.width, 1), _QUOTE_WIDTH // 2)
        return ["  " + shown.rstrip(), "  " + " " * (self.column - 1 - skipped) + carets]


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong. Code that knows only the parameter gives `field`, not `place`."""

    message: str
    place: Place | None = None
    field: FieldPath = ()
    extract: Extract | None = None
    """The part of the field's value that is at fault."""

    def __str__(self) -> str:
        message = "\n".join(printable(line) for line in self.message.split("\n"))
        if self.place is None:
            return message
        turn = [f"  in {printable(self.place.turn)}"] if self.place.turn else []
        return "\n".join([f"{printable(str(self.place))}: {message}", *self.place.quote(), *turn])


class StartjobError(Exception):
    """One or more problems with a job, its inputs or its surroundings."""

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = tuple(Problem(p) if isinstance(p, str) else p for p in problems)

    def __str__(self) -> str:
        return "\n".join(str(problem) for problem in self.problems)


class ParameterError(StartjobError, ValueError):
    """A step's parameter is wrong. Raise it in a validator or a plan; the job adds the place."""

    def __init__(self, field: str | FieldPath, message: str) -> None:
        super().__init__(Problem(message, field=(field,) if isinstance(field, str) else field))
        self.args = (field, message)


class JobError(StartjobError):
    """The job or its inputs were refused before anything ran (exit status 2)."""


class RunError(StartjobError):
    """The job failed while it ran (exit status 1)."""
