"""Turns tokens into a program's arguments: quotes come off, and variables go in."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from jobrunner.decks.tokens import CONTINUATION, MAX_WORDS, PIECE, Token, too_long
from jobrunner.errors import JobError, Place, Problem, suggestion

NAME = r"[A-Za-z_][A-Za-z0-9_]*"
MAX_EXPANSION = 1_000_000
MAX_PROBLEMS = 1000

_PIECE = re.compile(PIECE, re.VERBOSE)
_SUBSTITUTION = re.compile(
    rf"""
    \\(?P<escaped>[$`"\\])
  | (?P<command> `[^`]*`? | \$\( )
  | \$argv\[(?P<listed>[1-9][0-9]?)\] | \$\{{(?P<braced>{NAME}|[1-9][0-9]?)\}}
  | (?P<unknown> \$(?:{NAME}|[1-9])(?::[rhteq]|\[) | \$\{{[^}}]*\}}? | \$[$?\#*@!0<-] )
  | \$(?P<name>{NAME}|[1-9])
    """,
    re.VERBOSE,
)
_TYPESET = re.compile(r"[\u201c\u201d\u2018]|^[\u2013\u2014\u2212]")
_COMMAND_OUTPUT = (
    "a deck cannot take a command's output (backquotes); pass the value with --set NAME=VALUE, "
    "or see `startjob shims`"
)


@dataclass(frozen=True)
class Word:
    text: str
    place: Place
    template: str | None = None
    """The text as YAML would have it, ``${name}`` and all, if it holds variables."""
    broken: bool = False
    """Its value is unknown, for a reason that has been reported."""

    def after(self, prefix: str) -> Word:
        """What follows a flag or a ``name=`` in this word."""
        place, length = self.place, len(prefix)
        if place.text.startswith(prefix, place.column - 1) and place.width > length:
            place = replace(place, column=place.column + length, width=place.width - length)
        kept = self.template is not None and self.template.startswith(prefix)
        template = self.template[length:] if kept and self.template else None
        return Word(self.text[length:], place, template, self.broken)


def literal(text: str) -> str:
    """A template that stands for just this text."""
    return re.sub(r"\$(?=\{\w+\})", "$$", text)


def joined(words: Sequence[Word], place: Place, separator: str = " ") -> Word:
    templates = [word.template or literal(word.text) for word in words]
    return Word(
        separator.join(word.text for word in words),
        place,
        separator.join(templates) if any(word.template for word in words) else None,
        any(word.broken for word in words),
    )


class Variables:
    """A deck's variables and arguments. The environment is not read, so that runs repeat."""

    def __init__(
        self, overrides: Mapping[str, str], arguments: Sequence[str], problems: list[Problem]
    ) -> None:
        self.problems = problems
        self.overrides = overrides
        self.definitions: dict[str, Word] = {}
        """Each value that a variable took, under a name of its own: line, line_2."""
        self._arguments = arguments
        self._used: set[str] = set()
        self._current: dict[str, str] = {}
        self._words = self._characters = 0
        for number, argument in enumerate(arguments, 1):
            self.define(str(number), Word(argument, Place("")))
        for name, value in overrides.items():
            self.define(name, Word(value, Place("")))

    def define(self, name: str, value: Word) -> None:
        if name in self.overrides and name in self._current:
            return
        stem = f"arg{name}" if name.isdigit() else name
        unique = stem if stem not in self.definitions else self._numbered(stem)
        self.definitions[unique] = value
        self._current[name] = unique

    def _numbered(self, stem: str) -> str:
        previous = self._current.get(stem, "").removeprefix(f"{stem}_")
        number = int(previous) + 1 if previous.isdigit() else 2
        while f"{stem}_{number}" in self.definitions:
            number += 1
        return f"{stem}_{number}"

    def unused(self, deck: Place) -> Iterator[Problem]:
        """What was given on the command line, and has no effect."""
        for name in self.overrides:
            if name not in self._used:
                near = suggestion(name, self._used - set(self.overrides))
                yield Problem(f'--set {name}: the deck uses no variable "{name}"{near}', deck)
        if self._arguments and not any(name.isdigit() for name in self._used):
            message = f'the deck has no $1 to take "{self._arguments[0]}"; run one job at a time'
            yield Problem(message, deck)

    def arguments_wanted(self) -> int:
        return max((int(name) for name in self._used if name.isdigit()), default=0)

    def values(self) -> dict[str, str]:
        return {name: word.text for name, word in self.definitions.items()}

    def whole(self, token: Token) -> Word:
        """A token as one word, as on the right of an assignment."""
        return joined([part for part, _ in self._parts(token)], token.place, "")

    def split(self, token: Token) -> list[Word]:
        """A token as arguments: blanks in a variable's value part them, unless it is quoted."""
        words: list[list[Word]] = [[]]
        for part, splits in self._parts(token):
            if not splits or part.broken or part.text.split() == [part.text]:
                words[-1].append(part)
                continue
            first, *others = re.split(r"\s+", part.text)
            if first:
                words[-1].append(Word(first, token.place))
            words += [[Word(other, token.place)] if other else [] for other in others]
        self._words += len(words)
        if self._words > MAX_WORDS:
            raise too_long(token.place)
        return [joined(parts, token.place, "") for parts in words if parts]

    def _parts(self, token: Token) -> Iterator[tuple[Word, bool]]:
        """The parts of a token, each with whether blanks split it."""
        place = token.place
        at = 0
        while piece := _PIECE.match(token.text, at):
            at, kind, text = piece.end(), piece.lastgroup, re.sub(CONTINUATION, "", piece[0])
            if kind == "command":
                yield self._refuse(_COMMAND_OUTPUT, place), False
            elif kind == "plain" and _TYPESET.search(text):
                yield (
                    self._refuse('a word processor has been here; type plain " and -', place),
                    False,
                )
            elif kind == "plain":
                yield from self._substitute(text, place, splits=True)
            elif kind == "double":
                yield Word("", place), False
                yield from self._substitute(text[1:-1], place, splits=False)
            else:
                yield Word(text[1:-1] if kind == "single" else text[1:], place), False
        if at < len(token.text):  # an unclosed quote, which the scanner has reported
            yield Word("", place, broken=True), False

    def _substitute(self, text: str, place: Place, splits: bool) -> Iterator[tuple[Word, bool]]:
        at = 0
        for match in _SUBSTITUTION.finditer(text):
            if match.start() > at:
                yield Word(text[at : match.start()], place), False
            yield self._value(match, place), splits
            at = match.end()
        if at < len(text):
            yield Word(text[at:], place), False

    def _value(self, match: re.Match[str], place: Place) -> Word:
        if match["escaped"]:
            return Word(match["escaped"], place)
        if match["command"]:
            return self._refuse(_COMMAND_OUTPUT, place)
        if match["unknown"]:
            message = f"a deck takes $name, ${{name}} and $1, but not {match[0][:40]}"
            return self._refuse(f"{message}; set a variable to the value itself", place)
        name = match["name"] or match["braced"] or match["listed"]
        self._used.add(name)
        if name not in self._current:
            return self._refuse(self._undefined(name), place)
        unique = self._current[name]
        value = self.definitions[unique]
        self._characters += len(match[0]) + len(value.text)
        if self._characters > MAX_EXPANSION:
            message = f"variables expand to over {MAX_EXPANSION:,} characters, the limit"
            raise JobError(Problem(message, place))
        return Word(value.text, place, f"${{{unique}}}", value.broken)

    def _undefined(self, name: str) -> str:
        if name.isdigit():
            return f"${name} has no value; give the deck's arguments after its name"
        way_out = f"; set it above, or pass --set {name}=VALUE (the environment is not read)"
        near = suggestion(name, list(self._current)[:200]) if len(self.problems) < 50 else ""
        return f"${name} is not set{near or way_out}"

    def _refuse(self, message: str, place: Place) -> Word:
        self.problems.append(Problem(message, place))
        if len(self.problems) > MAX_PROBLEMS:
            last = Problem(f"reading stops here, at the limit of {MAX_PROBLEMS} errors", place)
            raise JobError(*dict.fromkeys(self.problems), last)
        return Word("", place, broken=True)
