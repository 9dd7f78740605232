"""What the expansion stage yields, and how one command's tokens become its words and files."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from jobrunner.decks.shell.expander import Expander
from jobrunner.decks.shell.refusals import USE_A_SHELL
from jobrunner.decks.shell.state import Bearing, ShellState
from jobrunner.decks.shell.tokens import Token
from jobrunner.decks.shell.words import Word
from jobrunner.errors import Place

_HERE_DOCUMENT = "a here-document; in-line cards go under a line such as -eign.crd"
_REFUSED = {
    "<<": _HERE_DOCUMENT,
    "<<-": _HERE_DOCUMENT,
    "(": f"parentheses; quote them, or {USE_A_SHELL}",
    "||": f"||; {USE_A_SHELL}",
}
_PREFIXES = ("time", "startjob")
"""Words before a program that change nothing. `time` may have a -p."""
_TAKE_NO_FILE = ("2>&1", ">&2", "1>&2", "(", ")", "||")


@dataclass(frozen=True)
class Redirection:
    """An operator such as ``<``, ``>`` or ``2>>``, and its file."""

    sign: str
    place: Place
    file: Word


@dataclass
class Command:
    """A program with its arguments. Their wildcards are left for the caller to expand."""

    place: Place
    words: list[Word] = field(default_factory=list)
    redirections: list[Redirection] = field(default_factory=list)
    broken: bool = False
    """Something in it has been refused."""

    @property
    def name(self) -> str:
        """The program's name, without the path by which old decks call it."""
        return self.words[0].text.rpartition("/")[2] if self.words else ""


@dataclass
class PipedCommands:
    """Commands that are joined by pipes."""

    commands: list[Command]
    output: Redirection | None = None
    """Where the loop around it sends what its last command does not redirect."""


def read_command(
    tokens: list[Token], state: ShellState, expander: Expander, bearing: Callable[[str], Bearing]
) -> Command:
    """Expands one command. `bearing` tells, by its name, what its arguments bear on."""
    command = Command(tokens[0].place)
    waiting: Token | None = None
    for token in tokens:
        if token.text in _REFUSED:
            state.findings.refuse(f"a deck cannot hold {_REFUSED[token.text]}", token.place)
            command.broken = True
        if token.is_operator and waiting:
            break
        if token.is_operator:
            waiting = None if token.text in _TAKE_NO_FILE else token
        elif waiting:
            if waiting.text not in _REFUSED:
                file = _file(token, state, expander)
                command.redirections.append(Redirection(waiting.text, waiting.place, file))
            waiting = None
        else:
            with state.expanding(bearing(command.name)):
                command.words += expander.split(token)
            while len(command.words) > 1 and command.name in _PREFIXES:
                del command.words[1 if command.words[1].text == "-p" else 0]
    if waiting:
        state.findings.refuse(f"{waiting.text} needs a file after it", waiting.place)
    files = [each.file for each in command.redirections]
    command.broken |= bool(waiting) or any(word.broken for word in (*command.words, *files))
    return command


def _file(token: Token, state: ShellState, expander: Expander) -> Word:
    word = expander.whole(token)
    if not word.text and not word.broken:
        state.findings.refuse(f"{token.text} is empty, and so names no file", token.place)
        return replace(word, broken=True)
    return replace(word, text=f"./{word.text}", template=None) if word.text[:1] == "~" else word
