"""What a shell knows as it goes through a deck."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum

from jobrunner.decks.shell.dialect import Dialect
from jobrunner.decks.shell.patterns import has_wildcard
from jobrunner.decks.shell.refusals import Findings, FormError
from jobrunner.decks.shell.variables import Variables
from jobrunner.decks.shell.words import Word
from jobrunner.decks.shell.workspace import Workspace
from jobrunner.errors import Place


class Bearing(Enum):
    """Says who takes a word, which settles how strictly its variables and quotes are read."""

    OURS = "a step, a file's name or another variable"
    THEIRS = "an outside program, which is left to judge its own arguments"
    NONE = "an echo, a display or a search path, which changes no trace"


@dataclass
class ShellState:
    """The state that the parts of the expansion stage share."""

    dialect: Dialect
    is_declared: bool
    """The first line names the shell. Without that, a deck may mix the forms of both."""
    variables: Variables
    workspace: Workspace
    findings: Findings
    turn: str = ""
    """Within loops, the turn of each, as errors name it."""
    refuses_unset: bool = False
    """The deck has said ``set -u``."""
    bearing: Bearing = Bearing.OURS
    """Who takes the words that are being expanded."""

    def declares(self, *dialects: Dialect) -> bool:
        """Tells whether the first line names one of these shells."""
        return self.is_declared and self.dialect in dialects

    def set_options(self, letters: str, is_on: bool = True) -> None:
        """Turns sh's options on or off. Only -u and -f change what a deck does."""
        if "u" in letters:
            self.refuses_unset = is_on
        if "f" in letters:
            self.workspace.switch("noglob", is_on)

    @contextmanager
    def expanding(self, bearing: Bearing) -> Iterator[None]:
        """Says what the words that are expanded within the block are for."""
        self.bearing = bearing
        try:
            yield
        finally:
            self.bearing = Bearing.OURS

    def excuse_unset(self, name: str, place: Place) -> None:
        """Lets a variable that is not set pass as empty, or raises `FormError`."""
        if self.bearing is Bearing.NONE:
            return
        sh_goes_on = self.declares(Dialect.SH, Dialect.BASH) and not self.refuses_unset
        # A shell would take a value from the environment, so empty would be another value.
        is_nowhere = not name.isdigit() and name not in os.environ
        if not (self.bearing is Bearing.THEIRS and sh_goes_on and is_nowhere):
            raise FormError(self.variables.why_unset(name))
        self.findings.warn(f"${name} is not set, and is taken as empty, as in sh", place)

    def expanded(
        self, words: list[Word], *, needs_match: bool = False, fails_in_csh: bool = True
    ) -> list[Word]:
        """Returns the words that braces and wildcards stand for.

        sh passes on a pattern that matches nothing. csh drops it, and fails if none has a match.
        """
        found = [(word, self.workspace.expand(word)) for word in words]
        self.variables.fixed += [
            word for word, names in found if not names or names[1:] or names[0].text != word.text
        ]
        unmatched = [word for word, names in found if names is None]
        is_csh = self.dialect is Dialect.CSH and "nonomatch" not in self.workspace.switches
        if is_csh and any(names and has_wildcard(word.as_pattern()) for word, names in found):
            return [each for _, names in found for each in names or ()]
        if unmatched and (needs_match or (is_csh and fails_in_csh)):
            where = f'"{self.workspace.absolute_folder()}"'
            raise FormError(
                f'no file matches "{unmatched[0].text}" in {where}; quote it if it is text'
            )
        return [each for word, names in found for each in names or [word]]
