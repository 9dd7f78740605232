"""Which of a deck's values can keep their variables in YAML."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from jobrunner.decks.parser import Deck
from jobrunner.decks.shell.words import Word, literal
from jobrunner.errors import Place, StartjobError

_REFERENCE = re.compile(r"(?<!\$)\$\{(\w+)\}")


class Templates:
    """Gives values with ``${name}`` in them, and remembers which were taken.

    A variable that the deck cuts, counts with or loops over gives way to its value everywhere.
    Otherwise --set would change some of its uses and leave the others.
    """

    def __init__(self, deck: Deck) -> None:
        self.definitions = deck.variables.definitions
        self.fixed = self.names_in(" ".join(word.template or "" for word in deck.variables.fixed))
        self.kept: dict[Place, str] = {}
        words = {place: self._without_fixed(word) for place, word in deck.templates.items()}
        self._words = {place: word for place, word in words.items() if word.template}

    def take(
        self, place: Place | None, value: Any, read: Callable[[Word], Any] = lambda word: word.text
    ) -> Any:
        """Returns `value` with its variables in it, or None if it has none that can stay.

        `read` makes a parameter's value from a word. A path may have gained a ``cd``'s folder.
        """
        word = self._words.get(place) if place else None
        if word is None or word.template is None:
            return None
        try:
            template = read(replace(word, text=word.template))
        except StartjobError:
            return None
        filled = map_text(template, self._filled)
        if isinstance(value, str) and isinstance(filled, str) and value.endswith(f"/{filled}"):
            template, filled = literal(value.removesuffix(filled)) + template, value
        if filled != value:
            return None
        self.kept[word.place] = word.template
        return template

    def definition(self, name: str) -> str:
        """Returns a variable's value as ``vars`` has it."""
        word = self._without_fixed(self.definitions[name])
        return word.template or literal(word.text)

    def needed(self) -> set[str]:
        """Returns the variables that the values taken so far depend on."""
        return self.names_in(" ".join(self.kept.values())) - self.fixed

    def names_in(self, template: str) -> set[str]:
        """Returns the variables that a value depends on, directly or not."""
        names = set(_REFERENCE.findall(template))
        for name, word in reversed(self.definitions.items()):
            if name in names:
                names.update(_REFERENCE.findall(word.template or ""))
        return names

    def leading_names(self, template: str) -> set[str]:
        """Returns the variables that the start of a value depends on."""
        leading = _REFERENCE.match(template)
        return self.names_in(leading[0]) if leading else set()

    def notes(self) -> Iterator[str]:
        """Yields a note for each value that has lost its variables."""
        lost = {str(place): word for place, word in self._words.items() if place not in self.kept}
        for place, word in lost.items():
            yield f'{place}: {word.template} was taken as "{word.text}", and no longer varies'

    def _filled(self, text: str) -> str:
        return _REFERENCE.sub(lambda found: self.definitions[found[1]].text, text)

    def _without_fixed(self, word: Word) -> Word:
        def settled(found: re.Match[str]) -> str:
            return literal(self.definitions[found[1]].text) if found[1] in self.fixed else found[0]

        template = _REFERENCE.sub(settled, word.template or "")
        return replace(word, template=template if _REFERENCE.search(template) else None)


def map_text(value: Any, change: Callable[[str], Any]) -> Any:
    """Applies `change` to each text within lists and mappings."""
    if isinstance(value, dict):
        return {key: map_text(each, change) for key, each in value.items()}
    if isinstance(value, list):
        return [map_text(each, change) for each in value]
    return change(value) if isinstance(value, str) else value
