"""``cd``, ``mkdir`` and ``rm``. They change the workspace, and tell what the job is to do."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from jobrunner.decks.shell.pipelines import Command, Redirection
from jobrunner.decks.shell.refusals import FormError
from jobrunner.decks.shell.state import ShellState
from jobrunner.decks.shell.words import Word

MAX_PATH_CHARACTERS = 1024


@dataclass(frozen=True)
class FileChange:
    """A folder that the deck makes, or a file or folder that it removes."""

    path: Word
    """From the deck's folder."""
    removes: bool = False


def emptying(redirections: list[Redirection], state: ShellState) -> Iterator[FileChange]:
    """A ``>`` through which nothing is written makes the next ``>>`` start afresh."""
    for each in redirections:
        if each.sign in (">", ">!", ">|") and each.file.text != os.devnull:
            yield _removal(each.file, state)


def _change_folder(command: Command, state: ShellState) -> Iterator[FileChange]:
    words = _operands(command, state, "", needs_match=True)
    if len(words) > 1:
        raise FormError("cd takes one folder; quote a name that holds blanks")
    state.variables.fixed += words
    home = os.path.expanduser("~")  # noqa: PTH111 - Path's raises where there is none
    state.workspace.change_folder(words[0].text if words else home)
    if not state.workspace.is_folder(state.workspace.path(os.curdir)):
        folder = state.workspace.absolute_folder()
        message = f'cd: there is no folder "{folder}"; mend the name, or mkdir it above'
        state.findings.refuse_with_data(message, command.place)
    yield from ()


def _make_folders(command: Command, state: ShellState) -> Iterator[FileChange]:
    words = _operands(command, state, "pv")
    if not words:
        raise FormError("mkdir needs the name of a folder")
    for word in words:
        path = _from_deck(word, state)
        state.workspace.make(path.text, is_folder=True)
        yield FileChange(path)


def _remove(command: Command, state: ShellState) -> Iterator[FileChange]:
    options = "".join(word.text for word in command.words[1:] if word.text.startswith("-"))
    for word in _operands(command, state, "frRv"):
        path = state.workspace.path(word.text)
        if state.workspace.remove_link(path):
            state.findings.warn(f'"{word.text}" is a symbolic link, and is left', word.place)
        elif not state.workspace.is_folder(path) or "r" in options.lower():
            yield _removal(word, state)
        else:
            state.findings.warn(
                f'"{word.text}" is a folder, which rm leaves without -r', word.place
            )


def _remove_empty_folders(command: Command, state: ShellState) -> Iterator[FileChange]:
    for word in _operands(command, state, ""):
        if state.workspace.is_empty(word.text):
            yield _removal(word, state)
        else:
            state.findings.warn(f'"{word.text}" is not empty, so rmdir leaves it', word.place)


def _removal(word: Word, state: ShellState) -> FileChange:
    path = _from_deck(word, state)
    state.workspace.remove(path.text)
    return FileChange(path, removes=True)


def _from_deck(word: Word, state: ShellState) -> Word:
    return replace(word, text=state.workspace.path(word.text))


def _operands(
    command: Command, state: ShellState, options: str, needs_match: bool = False
) -> list[Word]:
    """Returns the names that a command is given, once its options have been checked."""
    words: list[Word] = []
    waiting = iter(command.words[1:])
    for word in waiting:
        if word.text == "--":
            words += waiting
        elif word.text == "-" or not word.text.startswith("-"):
            words.append(word)
        elif set(word.text[1:]) - set(options):
            takes = f"only -{', -'.join(options)}" if options else "no option"
            raise FormError(f"in a deck, {command.name} takes {takes}, so not {word.text}")
    words = state.expanded(words, needs_match=needs_match, fails_in_csh=False)
    if any(not word.text or "\0" in word.text for word in words):
        raise FormError(f"{command.name} is given an empty name, or one that no file can have")
    if any(len(state.workspace.folder + word.text) > MAX_PATH_CHARACTERS for word in words):
        raise FormError(f"this path has over {MAX_PATH_CHARACTERS} characters, the limit")
    return words


FILE_COMMANDS: dict[str, Callable[[Command, ShellState], Iterator[FileChange]]] = {
    "cd": _change_folder,
    "chdir": _change_folder,
    "mkdir": _make_folders,
    "rm": _remove,
    "rmdir": _remove_empty_folders,
}
