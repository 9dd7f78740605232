"""A call of a program in a deck or on the command line, before it becomes steps."""

from __future__ import annotations

from dataclasses import dataclass, field

from jobrunner.decks.shell.words import Word
from jobrunner.errors import Place
from jobrunner.job.model import STANDARD_STREAM
from jobrunner.steps.base import Given, Step


@dataclass(frozen=True)
class Option:
    """An option of the reading or writing that a program does."""

    sides: tuple[str, ...]
    """Which of read and write have it."""
    name: str
    key: Place
    value: Word


@dataclass
class ProgramCall:
    """A call of a program, with its arguments sorted."""

    name: str
    step: type[Step] | None
    """None for a command that has been refused."""
    given: Given
    files: dict[str, Word] = field(default_factory=dict)
    """By flag: N, O, AMEAN."""
    options: list[Option] = field(default_factory=list)
    maps: list[Word] = field(default_factory=list)
    """The values of --map."""
    stdin: Word | None = None
    stdout: Word | None = None
    appends: bool = False
    """`stdout` adds to what the file holds."""
    folder: str = ""
    """Where its relative paths start, from the deck's folder."""
    command: list[Word] = field(default_factory=list)
    """An outside program's name and arguments."""
    is_display: bool = False
    asks_for_cards: bool = False
    """A bare -C."""
    words: list[Word] = field(default_factory=list)
    """Those that became values."""
    broken: bool = False

    @property
    def title(self) -> str:
        """Its name in messages."""
        return self.command[0].text if self.command else self.name

    @property
    def ends_pipe(self) -> bool:
        """Whether it is an outside program whose output goes to a file, and so no further."""
        return bool(self.command and self.stdout)

    @property
    def names_its_output(self) -> bool:
        """Whether a flag sends the traces to a file, so that only messages could be redirected."""
        flags = self.step.output_flags if self.step else ()
        has_own = any(word.text.startswith("-O") for word in self.command)
        return has_own or any(flag in self.files for flag in flags)

    def outputs(self) -> list[Word]:
        """Returns the files that its flags and redirections write."""
        step = self.step
        named = [self.stdout, *map(self.files.get, step.output_flags if step else ("O",))]
        path = self.given.values.get("path")
        if step and not step.output_flags and isinstance(path, str):
            named.append(Word(path, Place("")))
        return [word for word in named if word and word.text != STANDARD_STREAM]
