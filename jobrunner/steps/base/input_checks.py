"""Checks that a step's input has the words, and the kind of traces, that the step needs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, get_args

from jobrunner.errors import FieldPath, ParameterError, Problem, StartjobError
from jobrunner.log import Log
from jobrunner.steps.base.parameters import NAMES_A_WORD, Parameters
from jobrunner.steps.base.registry import is_plug_in
from jobrunner.steps.base.step import Step
from jobrunner.traces.stream import Domain, Stream
from jobrunner.traces.words import is_own, unknown_word_message

_DOMAIN_TEXTS: dict[Domain, tuple[str, str]] = {
    "time": ("are in time", "convert them first"),
    "depth": ("are in depth", "convert them to time first"),
    "frequency": ("are spectra", "transform them back to time first"),
    "complex": ("are complex pairs", "make them real first"),
}


def check_inputs(step: Step, inputs: Sequence[Stream], log: Log) -> None:
    """Refuse a word that no earlier step has set, and traces that the step would spoil."""
    problems = unknown_words(step, [word for stream in inputs for word in stream.own_words])
    for domain in dict.fromkeys(each.domain for each in inputs if each.domain not in step.domains):
        if _declares_domains(step):
            problems.append(Problem(_refusal(domain, step.name)))
        else:
            log.warn(f"{_cause(domain)}, and {step.name} does not say that it can work on them")
    if problems:
        raise StartjobError(*problems)


def refuse_complex(stream: Stream, parameter: str) -> None:
    """Refuse complex traces for one parameter of a step that can otherwise work on them."""
    if stream.domain == "complex":
        raise ParameterError(parameter, _refusal(stream.domain, parameter))


def require_word(stream: Stream, parameter: str, word: str | None) -> None:
    """Refuse to read a word that the input has no place for, and that would read as 0."""
    if word is not None and not stream.holds(word):
        if is_own(word):
            raise ParameterError(parameter, unknown_word_message(word, stream.own_words))
        raise ParameterError(
            parameter,
            f"the input has no header word {word}; say which bytes hold it with read's map "
            f"(--map {word}=BYTE), or set it first with compute",
        )


def unknown_words(step: Step, own_words: Sequence[str] = ()) -> list[Problem]:
    """Find the parameters that name neither a known word nor one of these own words."""
    return [
        Problem(unknown_word_message(word, own_words), field=field)
        for field, word in _named_words(step)
        if is_own(word) and word.lower() not in own_words
    ]


def _cause(domain: Domain) -> str:
    return f"the traces {_DOMAIN_TEXTS[domain][0]}, by their identification code (trid)"


def _refusal(domain: Domain, spoiler: str) -> str:
    return f"{_cause(domain)}, and {spoiler} would spoil them; {_DOMAIN_TEXTS[domain][1]}"


def _declares_domains(step: Step) -> bool:
    """Tell whether the step says which traces it takes, as no plug-in for release 0.1.0 could."""
    return step.domains is not Step.domains or not is_plug_in(type(step))


def _named_words(parameters: Parameters, path: FieldPath = ()) -> Iterator[tuple[FieldPath, str]]:
    for name, info in type(parameters).model_fields.items():
        names_words = NAMES_A_WORD in info.metadata or _mentions_words(info.annotation)
        value = getattr(parameters, name)
        items: dict[FieldPath, Any] = {(*path, name): value}
        if isinstance(value, list | tuple):
            items = {(*path, name, index): item for index, item in enumerate(value)}
        elif isinstance(value, dict):
            items = {(*path, name, key): key for key in value}
        for field, item in items.items():
            if isinstance(item, Parameters):
                yield from _named_words(item, field)
            elif names_words and isinstance(item, str):
                yield field, item


def _mentions_words(annotation: Any) -> bool:
    return any(part is NAMES_A_WORD or _mentions_words(part) for part in get_args(annotation))
