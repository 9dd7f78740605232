"""The value of a flag or option: text, or a list or mapping in YAML's flow style."""

from __future__ import annotations

from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from jobrunner.decks.shell.words import Word
from jobrunner.errors import Problem, StartjobError
from jobrunner.job.yaml_tree import YamlNode, parse_tree
from jobrunner.steps.base import Step
from jobrunner.text import Text


def is_switch(step: type[Step], name: str) -> bool:
    """Tells whether a parameter is only true or false."""
    return _kinds(step.model_fields[name].annotation) == {bool}


def takes_list(step: type[Step], name: str) -> bool:
    """Tells whether a parameter may be a list."""
    return bool(_kinds(step.model_fields[name].annotation) & {list, tuple})


def takes_header_words(step: type[Step], name: str) -> bool:
    """Tells whether a parameter is free text that names no file, as formulas and sort keys are."""
    return str in step.scalar_types(name) and name not in ("path", "file", step.other_input)


def read_value(step: type[Step], name: str, word: Word) -> Any:
    """Returns a word as the text, list or mapping that its parameter takes."""
    kinds, text = _kinds(step.model_fields[name].annotation), word.text
    if kinds <= {str} or name == step.inline_cards:
        return text
    if name in step.patterned and not (text[:1] + text[-1:] == "[]" and "," in text):
        return text  # a file's name may hold commas and brackets
    if text == "null":
        return None
    if not text.startswith(("[", "{")):
        if not kinds & {list, tuple} or (len(kinds) > 1 and "," not in text):
            return text
        text = f"[{text}]"
    problems: list[Problem] = []
    try:
        tree = parse_tree(Text.of(name, text), problems)
    except StartjobError as error:
        problems = list(error.problems)
    if problems:
        advice = "a list or mapping that holds blanks needs quotes, as in '[1, 2]'"
        message = f"{step.name}: {name}: {problems[0].message} ({advice})"
        raise StartjobError(Problem(message, word.place))
    return _plain(tree)


def _plain(node: YamlNode) -> Any:
    if isinstance(node.value, dict):
        return {key: _plain(inner) for key, inner in node.value.items()}
    return [_plain(inner) for inner in node.value] if isinstance(node.value, list) else node.value


def _kinds(annotation: Any) -> set[Any]:
    """The outermost types that a value may have."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return _kinds(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return set().union(*map(_kinds, get_args(annotation))) - {NoneType}
    return {origin or annotation}
