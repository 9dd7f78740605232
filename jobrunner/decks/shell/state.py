"""What a shell knows as it goes through a deck."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from jobrunner.decks.shell.dialect import Dialect
from jobrunner.decks.shell.patterns import has_wildcard
from jobrunner.decks.shell.refusals import Findings, FormError
from jobrunner.decks.shell.variables import Variables
from jobrunner.decks.shell.words import Word
from jobrunner.decks.shell.workspace import Workspace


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
    excuses_unset: bool = False

    @contextmanager
    def excusing_unset(self, condition: bool) -> Iterator[None]:
        """Lets unset variables pass as empty, in words that have no bearing on any trace."""
        self.excuses_unset = condition
        try:
            yield
        finally:
            self.excuses_unset = False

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
        is_csh = self.dialect is Dialect.CSH
        if is_csh and any(names and has_wildcard(word.as_pattern()) for word, names in found):
            return [each for _, names in found for each in names or ()]
        if unmatched and (needs_match or (is_csh and fails_in_csh)):
            where = f'"{self.workspace.absolute_folder()}"'
            raise FormError(
                f'no file matches "{unmatched[0].text}" in {where}; quote it if it is text'
            )
        return [each for word, names in found for each in names or [word]]
