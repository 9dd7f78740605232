"""A word of a command, once its quotes have come off and its variables have gone in."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from jobrunner.errors import Place

_SPECIAL = re.compile(r"[\\*?\[\]{},]")


@dataclass(frozen=True)
class Word:
    """An argument, or a part of one."""

    text: str
    place: Place
    template: str | None = None
    """The text as YAML would have it, ``${name}`` and all, if it holds variables."""
    broken: bool = False
    """Its value is unknown, for a reason that has been reported."""
    pattern: str | None = None
    """The text with a backslash before each quoted wildcard; None if all of it is quoted."""

    def after(self, prefix: str) -> Word:
        """Returns what follows a flag or a ``name=`` in this word."""
        place, length = self.place, len(prefix)
        if place.text.startswith(prefix, place.column - 1) and place.width > length:
            place = replace(place, column=place.column + length, width=place.width - length)

        def rest(spelling: str | None) -> str | None:
            return spelling[length:] or None if spelling and spelling.startswith(prefix) else None

        return Word(self.text[length:], place, rest(self.template), self.broken, rest(self.pattern))

    def as_pattern(self) -> str:
        """Returns the pattern that the word stands for, in which only unquoted wildcards act."""
        return escaped(self.text) if self.pattern is None else self.pattern


def escaped(text: str) -> str:
    """Returns the pattern that matches just this text."""
    return _SPECIAL.sub(r"\\\g<0>", text)


def literal(text: str) -> str:
    """Returns the template that stands for just this text."""
    return re.sub(r"\$(?=\{\w+\})", "$$", text)


def joined(words: Sequence[Word], place: Place, separator: str = " ") -> Word:
    """Makes one word of several."""
    templates = (word.template or literal(word.text) for word in words)
    patterns = (word.as_pattern() for word in words)
    return Word(
        separator.join(word.text for word in words),
        place,
        separator.join(templates) if any(word.template for word in words) else None,
        any(word.broken for word in words),
        separator.join(patterns) if any(word.pattern for word in words) else None,
    )
