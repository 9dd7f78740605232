"""Reads a deck, command by command, into a draft of a job."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from jobrunner.decks.card_images import sort_lines
from jobrunner.decks.commands import USE_A_SHELL, read_command
from jobrunner.decks.flags import Program
from jobrunner.decks.pairing import pair_cards
from jobrunner.decks.pipeline import add_pipeline
from jobrunner.decks.tokens import PIPES, Token, scan
from jobrunner.decks.words import NAME, Variables, Word, joined
from jobrunner.errors import JobError, Place, Problem
from jobrunner.job.draft import Draft
from jobrunner.text import Text

MAX_LINES = 200_000
MAX_PROGRAMS = 1000

_ASSIGNMENT = re.compile(rf"({NAME})=")
_LOOPS = {"for", "foreach", "while", "until", "repeat"}
_BRANCHES = {"if", "elif", "case", "switch", "goto", "function"}
_LEADS_A_COMMAND = {"do", "then", "else"}
_DOES_NOTHING = {"end", "done", "endif", "fi", "esac", "endsw", "breaksw", "wait"}


@dataclass(frozen=True)
class Deck:
    """A deck's draft, and what else its conversion to YAML keeps."""

    draft: Draft
    variables: Variables
    comments: list[tuple[int, str]]
    """With their line numbers."""
    templates: dict[Place, Word]
    """The values that hold variables."""
    first_line: int
    """That of the first command."""


def parse_deck(
    text: Text, folder: Path, overrides: Mapping[str, str], arguments: Sequence[str] = ()
) -> Deck:
    """Read a deck. What is wrong with it goes into the draft's problems."""
    if len(text.lines) > MAX_LINES:
        message = f"the deck has over {MAX_LINES:,} lines, the limit; move its cards to files"
        raise JobError(Problem(message, Place(text.name)))
    lines = sort_lines(text)
    if lines.numbered:
        note = f"{text.name} has sequence numbers in columns 73-80; they are ignored"
        text = replace(text, inferred=(*text.inferred, note))
    script = scan(text, lines.commands)
    draft = Draft(Path(text.name).stem, folder, text=text)
    draft.problems += lines.problems + script.problems

    shell = _Shell(draft, Variables(overrides, arguments, draft.problems))
    for command in script.commands:
        shell.read(command)
    programs = [program for pipeline in shell.pipelines for program in pipeline]
    draft.problems += pair_cards(programs, lines.blocks)
    for pipeline in shell.pipelines:
        add_pipeline(draft, pipeline)
    _excuse_reads(draft, programs)
    if not programs and not draft.problems:
        draft.problems.append(Problem("the deck calls no program", Place(text.name)))

    draft.problems += shell.variables.unused(Place(text.name))
    draft.variables = shell.variables.values()
    templates = {w.place: w for program in programs for w in program.words if w.template}
    first_line = script.commands[0][0].place.line if script.commands else 0
    return Deck(draft, shell.variables, script.comments + shell.remarks, templates, first_line)


def _excuse_reads(draft: Draft, programs: list[Program]) -> None:
    """That a program we lack has not made its output is no second mistake."""
    outputs = [p.stdout or p.files.get("O") for p in programs if p.step is None]
    unmade = [output.text for output in outputs if output]
    for step in draft.steps:
        step.broken |= step.name == "read" and step.given.values.get("path") in unmade


class _Shell:
    """The little of sh and csh that a deck may use."""

    def __init__(self, draft: Draft, variables: Variables) -> None:
        self.draft = draft
        self.variables = variables
        self.pipelines: list[list[Program]] = []
        self.remarks: list[tuple[int, str]] = []
        self.program_count = 0
        self.branches = False
        self.exit: Place | None = None

    def read(self, tokens: list[Token]) -> None:
        while tokens and tokens[0].text.lower() in _LEADS_A_COMMAND and self.branches:
            tokens = tokens[1:]
        if not tokens:
            return
        first, name = tokens[0], tokens[0].text.lower()
        if name in _LOOPS | _BRANCHES:
            self._refuse_control(tokens)
        elif name == "wait" or (name in _DOES_NOTHING and self.branches):
            pass
        elif name == "exit":
            self.exit = None if self.branches else self.exit or first.place
        elif self.exit:
            self._refuse(f"this never runs, after the exit at line {self.exit.line}", first)
        elif name in ("set", "export"):
            self._assign(tokens[1:])
        elif _ASSIGNMENT.match(first.text):
            self._assign(tokens, bare=True)
        elif name == "setenv":
            self._setenv(first, tokens[1:])
        elif name == "echo":
            self._echo(first, tokens[1:])
        else:
            self._pipeline(tokens)

    def _refuse_control(self, tokens: list[Token]) -> None:
        self.branches = True
        name = tokens[0].text.lower()
        if name in _LOOPS:
            way_out = f"use `startjob JOB --each NAME=a,b,c`, or {USE_A_SHELL}"
            self._refuse(f"a deck cannot hold a loop ({name}); {way_out}", tokens[0])
        else:
            self._refuse(f'a deck cannot hold "{name}"; {USE_A_SHELL}', tokens[0])
        if name in ("for", "foreach") and len(tokens) > 1:
            self.variables.define(tokens[1].text, Word("", tokens[1].place, broken=True))
        for token in tokens:
            if "`" in token.text or "$(" in token.text:
                self.variables.whole(token)  # which reports it

    def _assign(self, tokens: list[Token], bare: bool = False) -> None:
        """``a=b``, ``a = b`` or ``a = (b c)``, any number of times."""
        tokens = tokens[::-1]
        while tokens:
            token = tokens.pop()
            if not bare and re.fullmatch(r"[-+][euxv]+", token.text):
                continue
            match = re.match(rf"({NAME})(=|$)", token.text)
            if match is None or (bare and not match[2]):
                self._refuse("expected name = value; quote a value that holds blanks", token)
                return
            if match[2]:
                value = self.variables.whole(token).after(match[0])
                follows = (
                    token.text == match[0] and bool(tokens) and (not bare or tokens[-1].is_operator)
                )
            elif tokens and tokens[-1].text.startswith("="):
                sign = tokens.pop()
                value, follows = self.variables.whole(sign).after("="), sign.text == "="
            else:
                continue  # a setting of the shell's own, such as noclobber
            self.variables.define(
                match[1], self._next_value(tokens) if follows and tokens else value
            )

    def _next_value(self, reversed_tokens: list[Token]) -> Word:
        first = reversed_tokens.pop()
        if first.text != "(":
            return self._value([first], first)
        items = []
        while reversed_tokens and reversed_tokens[-1].text != ")":
            items.append(reversed_tokens.pop())
        if reversed_tokens:
            reversed_tokens.pop()
        else:
            self._refuse("this ( is never closed", first)
        return self._value(items, first)

    def _setenv(self, command: Token, tokens: list[Token]) -> None:
        if not 1 <= len(tokens) <= 2 or not re.fullmatch(NAME, tokens[0].text):
            self._refuse("expected setenv NAME value; quote a value that holds blanks", command)
        else:
            self.variables.define(tokens[0].text, self._value(tokens[1:], command))

    def _echo(self, command: Token, tokens: list[Token]) -> None:
        said = self._value(tokens, command)
        self.draft.echoes.append(said.text)
        self.remarks.append((command.place.line, f"# echo {said.template or said.text}"))

    def _value(self, tokens: list[Token], command: Token) -> Word:
        if operator := next((token for token in tokens if token.is_operator), None):
            self._refuse(
                f"only a program can take {operator.text}; quote it if it is text", operator
            )
        words = [self.variables.whole(token) for token in tokens if not token.is_operator]
        return joined(words, command.place)

    def _pipeline(self, tokens: list[Token]) -> None:
        commands: list[list[Token]] = [[]]
        for token in tokens:
            if token.text not in PIPES:
                commands[-1].append(token)
            elif commands[-1]:
                commands.append([])
            else:
                self._refuse("no program feeds this pipe; the | belongs on the line above", token)
        self.program_count += len(commands)
        if self.program_count > MAX_PROGRAMS:
            message = f"the deck calls over {MAX_PROGRAMS} programs, the limit; split it"
            raise JobError(Problem(message, tokens[0].place))
        programs = [read_command(each, self.variables, self.draft) for each in commands if each]
        if programs and not commands[-1]:
            self._refuse("no program follows this pipe", tokens[-1])
            programs[-1].broken = True
        self.pipelines.append(programs)

    def _refuse(self, message: str, token: Token) -> None:
        self.draft.problems.append(Problem(message, token.place))
