"""A deck as a YAML job, with its comments and variables."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from jobrunner.decks.conversion import yaml_style
from jobrunner.decks.conversion.common import (
    Conversion,
    Parameter,
    changed_values,
    moved,
    parameter_names,
    paths,
    place_comments,
    require_same,
)
from jobrunner.decks.parser import Deck, parse_deck
from jobrunner.decks.values import read_value
from jobrunner.decks.words import literal
from jobrunner.errors import Place, Problem, StartjobError
from jobrunner.job.build import InvalidJobError, build_job
from jobrunner.job.model import Call, Job
from jobrunner.job.yaml_job import parse_yaml
from jobrunner.text import Text

_REFERENCE = re.compile(r"(?<!\$)\$\{(\w+)\}")


def deck_to_yaml(
    text: Text,
    folder: Path,
    new_folder: Path,
    overrides: Mapping[str, str] = {},
    arguments: Sequence[str] = (),
) -> Conversion:
    """Arguments ($1) that are not given become variables that the job must be run with."""
    wanted = parse_deck(text, folder, overrides, arguments).variables.arguments_wanted()
    open_names = [f"arg{number}" for number in range(len(arguments) + 1, wanted + 1)]

    def read_deck(stand_in: str) -> Deck:
        return parse_deck(text, folder, overrides, [*arguments, *[stand_in] * len(open_names)])

    def check(job: Job, stand_in: str) -> None:
        given = dict.fromkeys(writer.required, stand_in)
        twin = Text.of(text.name, converted)
        require_same(job, lambda: build_job(parse_yaml(twin, new_folder, given)), writer.unmoved)

    deck = read_deck("1")
    try:
        job = build_job(deck.draft)
    except InvalidJobError as error:
        hint = 'the deck was tried with "1" for each argument; give real ones after its name'
        hints = [Problem(hint)] if open_names else []
        raise InvalidJobError(error.partial, *error.problems, *hints) from None
    writer = _Writer(deck, job, new_folder, open_names)
    converted = writer.write()
    check(job, "1")
    if open_names:  # a second value shows up a stand-in that was written out as a constant
        with suppress(InvalidJobError):
            check(build_job(read_deck("2").draft), "2")
    return Conversion(converted, job, list(writer.notes()))


class _Writer:
    def __init__(self, deck: Deck, job: Job, new_folder: Path, open_names: list[str]) -> None:
        self.deck = deck
        self.job = job
        self.new_folder = new_folder
        self.definitions = deck.variables.definitions
        self.open_names = open_names
        self.unmoved: set[Parameter] = set()
        self.kept: dict[Place, str] = {}
        """The values that keep their variables."""
        self.steps = [self._step(index, call) for index, call in enumerate(job.calls)]
        needed = self._names_in(" ".join(self.kept.values()))
        self.required = [name for name in open_names if name in needed]
        self.variables = [n for n in self.definitions if n in needed and n not in open_names]

    def write(self) -> str:
        lines_of = [[self.definitions[name].place.line] for name in self.variables]
        comments = place_comments(self.deck.comments, lines_of + list(map(_lines, self.job.calls)))
        heading = self._take_heading(comments)
        heading += [f"# Run with --set {n}=VALUE, the deck's ${n[3:]}." for n in self.required]
        lines = [*heading, ""] if heading else []

        if self.variables:
            lines.append("vars:")
        for name, above in zip(self.variables, comments, strict=False):
            word = self.definitions[name]
            lines += [f"  {comment}" for comment in above]
            lines += yaml_style.entry(name, word.template or literal(word.text), 2)
        lines += ["", "steps:"] if self.variables else ["steps:"]
        for call, step, above in zip(
            self.job.calls, self.steps, comments[len(self.variables) :], strict=False
        ):
            if call.step.is_source and call is not self.job.calls[0]:
                lines.append("")
            lines += [f"  {comment}" for comment in above]
            lines += yaml_style.block_item(step, 2)
        lines += ["", *comments[-1]] if comments[-1] else []
        return "".join(line + "\n" for line in lines)

    def notes(self) -> Iterator[str]:
        yield from self.job.inferred
        yield from self.job.warnings
        yield from (warning for call in self.job.calls for warning in call.given.warnings)
        for place, word in self.deck.templates.items():
            if place not in self.kept:
                yield f'{place}: {word.template} was taken as "{word.text}", and no longer varies'
        kept = {*self.variables, *self.required}
        if dropped := [name for name in self.definitions if name not in kept]:
            yield f"no step has a use for these as variables any more: {', '.join(dropped)}"
        yield from (f"run the job with --set {name}=VALUE" for name in self.required)

    def _take_heading(self, comments: list[list[str]]) -> list[str]:
        """The comments above the deck's first command head the file, not the first step."""
        count = sum(
            line < self.deck.first_line and not comment.startswith("#!")
            for line, comment in self.deck.comments
        )
        first = next((above for above in comments if above), [])
        heading, first[:count] = first[:count], []
        return heading

    def _step(self, index: int, call: Call) -> dict[str, Any]:
        step = call.step
        changed = changed_values(call)
        values = {}
        for name in parameter_names(call):
            template = self._template(call, name)
            if template is not None or name in changed:
                values[name] = _escaped(changed[name]) if template is None else template
        for name, path in paths(call).items():
            leading = _REFERENCE.match(values[name])
            if leading and set(self._names_in(leading[0])) & set(self.open_names):
                self.unmoved.add((index, name))  # it may turn out to be absolute
            else:
                values[name] = moved(path, values[name], self.job.folder, self.new_folder)

        lone = list(values) == [step.shorthand] and isinstance(values[str(step.shorthand)], str)
        item: dict[str, Any] = {step.name: values[str(step.shorthand)] if lone else values}
        if call.inputs and call.inputs[0] != index - 1:
            item["from"] = self.job.calls[call.inputs[0]].label
        return item | ({"as": call.label} if call.label else {})

    def _template(self, call: Call, name: str) -> Any:
        """A parameter's value with its variables in it; None if it has none that can stay."""
        place = call.given.places.get((name,))
        word = self.deck.templates.get(place) if place else None
        if word is None or word.template is None:
            return None
        try:
            template = read_value(type(call.step), name, replace(word, text=word.template))
        except StartjobError:
            return None
        if self._filled(template) != call.given.values.get(name):
            return None
        self.kept[word.place] = word.template
        return _map_text(template, _bare_number)

    def _filled(self, template: Any) -> Any:
        return _map_text(
            template, lambda text: _REFERENCE.sub(lambda m: self.definitions[m[1]].text, text)
        )

    def _names_in(self, template: str) -> set[str]:
        """The variables that a value depends on, directly or not."""
        names = set(_REFERENCE.findall(template))
        for name, word in reversed(self.definitions.items()):
            if name in names:
                names.update(_REFERENCE.findall(word.template or ""))
        return names


def _lines(call: Call) -> list[int]:
    """The deck's lines that a call comes from."""
    place = call.given.place
    if place is None:
        return []
    if call.step.name == "write" and call.given.places["path",] != place:
        return []  # its line belongs to the program that has the -O
    lines = [place.line, *(each.line for each in call.given.key_places.values())]
    for cards in call.given.cards:
        if cards.name == place.file:
            lines += range(cards.first_line, cards.first_line + len(cards.lines))
    return lines


def _escaped(value: Any) -> Any:
    return _map_text(value, literal)


def _bare_number(text: str) -> str | int:
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) else text


def _map_text(value: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _map_text(each, change) for key, each in value.items()}
    if isinstance(value, list):
        return [_map_text(each, change) for each in value]
    return change(value) if isinstance(value, str) else value
