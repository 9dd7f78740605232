"""A YAML job as a deck of 80 columns, or the reasons why it has no such form."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jobrunner.decks.conversion import deck_style, yaml_style
from jobrunner.decks.conversion.common import (
    Conversion,
    paths,
    place_comments,
    require_same,
    way_back,
)
from jobrunner.decks.flags import FILE_STEPS, file_step, input_flags, parameter_flags
from jobrunner.decks.parser import parse_deck
from jobrunner.decks.words import NAME
from jobrunner.errors import JobError, Place, Problem, StartjobError
from jobrunner.job.build import build_job
from jobrunner.job.model import STANDARD_STREAM, Call, Job
from jobrunner.job.yaml_job import parse_yaml
from jobrunner.steps.base import Step
from jobrunner.text import Text

_BRANCH = "has no legacy form; write that stream to a file, and read the file here"


@dataclass
class _Program:
    """A call, with the read and write steps that become its file flags."""

    call: Call
    reads: list[Call | None]
    """For each input; None where it is the pipe."""
    write: Call | None = None
    piped_on: bool = False
    cards: list[str] = field(default_factory=list)


def yaml_to_deck(
    text: Text, folder: Path, new_folder: Path, overrides: Mapping[str, str] = {}
) -> Conversion:
    job = build_job(parse_yaml(text, folder, overrides))
    writer = _Writer(job, text, new_folder)
    converted = writer.write()
    if writer.problems:
        raise JobError(*writer.problems)
    twin = Text.of(text.name, converted)
    require_same(job, lambda: build_job(parse_deck(twin, new_folder, {}).draft))
    fixed = [name for name in job.variables if name not in writer.used]
    notes = [f"these variables were replaced by what they stand for: {', '.join(fixed)}"]
    return Conversion(converted, job, notes if fixed else [])


def _templates(job: Job, text: Text) -> dict[Place, str]:
    """The job's single values by their places, with marks where variables stand in them."""
    # A variable made from others gives way to them, so that the deck still follows those.
    derived = parse_yaml(text, job.folder, {}).variables
    marks = {name: deck_style.variable(name) for name in job.variables if re.fullmatch(NAME, name)}
    for name in list(marks):
        others = {other: mark for other, mark in marks.items() if other != name}
        if name in derived and deck_style.variables_in(
            parse_yaml(text, job.folder, others).variables[name]
        ):
            del marks[name]
    return {
        step.given.places[key,]: value
        for step in parse_yaml(text, job.folder, marks).steps
        for key, value in step.given.values.items()
        if isinstance(value, str) and deck_style.variables_in(value)
    }


class _Writer:
    def __init__(self, job: Job, text: Text, new_folder: Path) -> None:
        self.job = job
        self.text = text
        self.new_folder = new_folder
        self.templates = _templates(job, text)
        self.used: set[str] = set()
        self.problems: list[Problem] = []

    def write(self) -> str:
        if self.job.seed:
            message = "seed has no legacy form, as a deck's is always 0; take it out"
            self.problems.append(Problem(message, Place(self.text.name)))
        programs = self._programs()
        commands = [deck_style.command(self._words(each), each.piped_on) for each in programs]
        heading, *comments = self._comments(programs)

        lines = ["#!/bin/csh", *heading]
        for name, value in self.job.variables.items():
            words = ["set", name, "=", deck_style.word("", value, {})]
            lines += deck_style.command(words) if name in self.used else []
        waiting: list[str] = []
        for program, command, above in zip(programs, commands, comments, strict=False):
            lines += above  # above the whole pipeline, where a shell allows them
            waiting += command
            if not program.piped_on:
                lines += waiting
                waiting = []
        for program in programs:
            if program.cards:
                lines += [f"-{program.call.step.name}.crd", '"', *program.cards, '"']
        return "".join(line.rstrip() + "\n" for line in lines + comments[-1])

    def _comments(self, programs: list[_Program]) -> list[list[str]]:
        """The heading, the comments above each program, and those at the end."""
        found = [
            (number, match[1])
            for number, line in enumerate(self.text.lines, 1)
            if (match := re.fullmatch(r"""(?:(?:[^"'#]|"[^"]*+"|'[^']*+')*\s)?(#.*)""", line))
        ]
        first = next(n for n, line in enumerate(self.text.lines, 1) if line.lstrip()[:1] not in "#")
        calls = [[each.call, *each.reads, each.write] for each in programs]
        lines = [[c.given.place.line for c in some if c and c.given.place] for some in calls]
        placed = place_comments(found, [[first], *lines])
        return [[line for each in some for line in deck_style.comment(each)] for some in placed]

    def _programs(self) -> list[_Program]:
        programs: list[_Program] = []
        for call in self.job.calls:
            if call.step.name == "read":
                continue
            last = programs[-1] if programs else None
            inputs = [self.job.calls[index] for index in call.inputs]
            piped = [each for each in inputs if each.step.name != "read"]
            if piped and (
                last is None or len(piped) > 1 or piped[0] is not (last.write or last.call)
            ):
                self._refuse(call, f'a branch ("from", or a second input) {_BRANCH}')
            if last and piped and _takes_as_flag(last, call):
                last.write = call
                continue
            if last and piped:
                last.piped_on = True
            programs.append(_Program(call, [c if c.step.name == "read" else None for c in inputs]))

        consumed = {index for call in self.job.calls for index in call.inputs}
        for index, call in enumerate(self.job.calls):
            if index not in consumed and call.step.name != "write" and call.step.output_flags:
                self._refuse(call, "a pipeline that ends in no write has no legacy form; add one")
        return programs

    def _words(self, program: _Program) -> list[str]:
        call, step = program.call, type(program.call.step)
        words = [step.name]
        options = []
        for flag, read in zip(input_flags(step), program.reads, strict=False):
            values = self._values(read) if read else {"path": STANDARD_STREAM}
            path = values.pop("path")
            if path != STANDARD_STREAM or flag != input_flags(step)[0]:
                words += self._flag(step, flag, path)
            options += [values] * bool(read)
        if options and options[0] != options[-1]:
            self._refuse(call, "two inputs with differing options have no legacy form")
        words += self._options(step, "read", options[0] if options else {})

        try:
            program.cards, values = call.step.as_cards() or ([], None)
        except StartjobError as error:
            self.problems += call.locate(error)
            values = {}
        words += self._parameters(step, self._values(call, values))
        if program.cards and step.inline_cards:
            words.append(f"-{step.legacy(step.inline_cards).flag or '-' + step.inline_cards}")

        if program.write:
            values = self._values(program.write)
            path = values.pop("path")
            words += self._flag(step, step.output_flags[0], path) * (path != STANDARD_STREAM)
            words += self._options(step, "write", values)
        return words

    def _values(self, call: Call, beside_cards: dict[str, Any] | None = None) -> dict[str, Any]:
        """The parameters that must be given, with their variables and their paths moved."""
        changed = call.step.model_dump(mode="json", exclude_defaults=True)
        values = dict(changed if beside_cards is None else beside_cards)
        for name in call.parameters() if beside_cards is None else beside_cards:
            place = call.given.places.get((name,))
            if place in self.templates and name != call.step.other_input:
                values[name] = self.templates[place]
        for name, path in paths(call).items():
            if name in values:
                values[name] = way_back(path, self.job.folder, self.new_folder) + values[name]
        values.pop(call.step.other_input or "", None)
        return values

    def _parameters(self, step: type[Step], values: dict[str, Any]) -> Iterator[str]:
        flags = {name: flag for flag, name in parameter_flags(step).items()}
        for name, value in values.items():
            if name not in flags or value is False or value is None:
                yield self._option(name, value)
            elif value is True or value == step.legacy(name).bare:
                yield f"-{flags[name]}"
            else:
                yield from self._flag(step, flags[name], value)

    def _options(self, step: type[Step], side: str, values: dict[str, Any]) -> Iterator[str]:
        for name, value in values.items():
            owners = [each for each in (step, *map(file_step, FILE_STEPS)) if each.field_for(name)]
            yield self._option(name if len(owners) == 1 else f"{side}.{name}", value)

    def _flag(self, step: type[Step], flag: str, value: Any) -> list[str]:
        longer = [each for each in parameter_flags(step) if each.startswith(flag) and each != flag]
        if flag.startswith("-"):
            return [self._option(flag[1:], value)]
        if isinstance(value, str) and (longer or flag[-1].isdigit()) and value[:1] != "-":
            return [f"-{flag}", self._word("", value)]
        return [self._word(f"-{flag}", value)]

    def _option(self, name: str, value: Any) -> str:
        return f"--{name}" if value is True else self._word(f"--{name}=", value)

    def _word(self, prefix: str, value: Any) -> str:
        text = value if isinstance(value, str) else yaml_style.flow(value)
        self.used.update(deck_style.variables_in(text))
        return deck_style.word(prefix, text, self.job.variables)

    def _refuse(self, call: Call, message: str) -> None:
        self.problems.append(Problem(f"{call.step.name}: {message}", call.given.place))


def _takes_as_flag(program: _Program, call: Call) -> bool:
    """Whether a call can be the program's -O."""
    step = program.call.step
    has_room = program.write is None and step.name != "write" and bool(step.output_flags)
    return has_room and call.step.name == "write"
