"""Validates one step's parameters, and says in a user's terms what is wrong with them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from jobrunner.errors import FieldPath, Place, Problem, StartjobError, suggestion
from jobrunner.job.model import compact
from jobrunner.steps.base import Given, Parameters, Step
from jobrunner.text import Text

_SHOWN_CHARACTERS = 60
_EXPECTED = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "a single value",
    "list": "a list",
    "tuple": "a list",
    "dict": "a mapping",
    "model": "a mapping",
}
_NAMES_ELSEWHERE = {
    "tmin": "start_ms", "tmax": "end_ms", "vmin": "min_velocity", "vmax": "max_velocity",
    "fv": "min_velocity", "dv": "velocity_step", "tnmo": "times_ms", "vnmo": "velocities",
    "tmig": "times_ms", "vmig": "velocities", "vfile": "file", "smute": "stretch_percent",
    "wagc": "agc_ms", "tpow": "time_power", "minlag": "gap_ms", "maxlag": "length_ms",
    "pnoise": "white_percent", "dx": "spacing",
}  # fmt: skip
"""Our parameter for each name that a user of Seismic Unix may try."""


def validate_step(step_class: type[Step], given: Given, read: Callable[[str], Text]) -> Step:
    """The step, or a StartjobError with all its problems located. `given` is left as expanded."""
    problems = _use_parameter_names(step_class, given)
    suggested = {problem.field for problem in problems}
    expanded = True
    try:
        step_class.expand(given, read)
    except StartjobError as error:
        problems += given.locate(step_class.name, error.problems)
        expanded = False
    try:
        step = step_class.model_validate(given.values)
    except ValidationError as error:
        # What faulty cards or a misspelt key would have given is not missing as well.
        details = [
            detail
            for detail in error.errors()
            if not (detail["type"] == "missing" and (not expanded or detail["loc"] in suggested))
            and (expanded or detail["loc"])
        ]
        problems += _explain(step_class, given, details, expanded)
    if problems:
        raise StartjobError(*problems)
    return step


def _use_parameter_names(step_class: type[Step], given: Given) -> list[Problem]:
    """Rename flags and other spellings; report, and drop, unknown and repeated keys."""
    problems = []
    keys: dict[str, str] = {}
    for key in given.values:
        name, place = step_class.field_for(key), given.key_place_of((key,))
        if name is None:
            problems.append(_unknown_key(step_class, key, place))
        elif name in keys:
            message = f'{step_class.name}: "{keys[name]}" and "{key}" both set {name}; keep one'
            problems.append(Problem(message, place))
        else:
            keys[name] = key
    if not keys and problems and all(each.field == ("",) for each in problems):
        problems = _as_one_wrong_form(step_class, problems)
    names: dict[str | int, str] = {key: name for name, key in keys.items()}
    given.values = {name: given.values[key] for name, key in keys.items()}
    for places in (given.places, given.key_places):
        renamed = {(names[p[0]], *p[1:]): at for p, at in places.items() if p and p[0] in names}
        places.clear()
        places.update(renamed)
    return problems


def _unknown_key(step_class: type[Step], key: str, place: Place | None) -> Problem:
    """Refuse a key. The problem's field is the parameter that was probably meant, if any."""
    known = list(_names(step_class))
    likely = [each for each in known if each.rpartition("_")[0] == key.lower()]
    likely += [each for each in known if each == _NAMES_ELSEWHERE.get(key.lower())]
    hint = suggestion(likely[0] if len(likely) == 1 else key, known)
    meant = step_class.field_for(hint.split('"')[1]) if hint else None
    way_out = hint or f"; `startjob steps {step_class.name}` lists them"
    if holder := _holder_of(key, step_class):
        meant, way_out = holder, f'; it belongs in an item of "{holder}"'
    return Problem(f'{step_class.name} has no parameter "{key}"{way_out}', place, (meant or "",))


def _as_one_wrong_form(step_class: type[Step], problems: list[Problem]) -> list[Problem]:
    """Show how to write a step that takes a lone value, and was given only strange keys."""
    name = step_class.shorthand
    if not (name and step_class.example and step_class.model_fields[name].is_required()):
        return problems
    refusal = problems[0].message.rpartition(";")[0]
    message = f"{refusal}; write it as in {step_class.example}"
    return [replace(problems[0], message=message, field=(name,))]


def _holder_of(key: str, step_class: type[Step]) -> str | None:
    """The parameter within which this key is known."""
    knowing = {group for group in step_class.groups() if group.field_for(key)}
    return next((n for n in step_class.model_fields if knowing & step_class.scalar_types(n)), None)


def _names(*models: type[Parameters]) -> Iterator[str]:
    for model in models:
        for name in model.model_fields:
            yield from filter(None, (name, model.legacy(name).flag))


def _explain(
    step_class: type[Step], given: Given, details: list[ErrorDetails], expanded: bool
) -> list[Problem]:
    # A value that fits no member of a union fails once for each; the first is enough.
    found: dict[FieldPath, list[Problem]] = {}
    holders = {detail["loc"][:-1] for detail in details}
    for detail in details:
        if detail["type"] == "too_short" and detail["loc"] in holders:
            continue  # it is short only of its faulty items
        path = _path_in(given.values, detail["loc"], keep_last=detail["type"] == "missing")
        unconsumed = not expanded and step_class.model_fields[str(detail["loc"][0])].exclude
        if path not in found and not unconsumed:
            found[path] = _problems(step_class, given, path, detail)
    return given.locate(step_class.name, [each for some in found.values() for each in some])


def _path_in(values: Any, location: FieldPath, keep_last: bool) -> FieldPath:
    """Pydantic's location as the user spelt it, less the names of union members."""
    path: list[str | int] = []
    for part in location[:-1] if keep_last else location:
        if isinstance(values, dict):
            keys = [
                key for key in values if str(key).lower().replace("-", "_") == str(part).lower()
            ]
        else:
            is_item = isinstance(values, list | tuple) and isinstance(part, int)
            keys = [part] if is_item and int(part) < len(values) else []
        if keys:
            path.append(keys[0])
            values = values[keys[0]]
    return (*path, *location[-1:]) if keep_last else tuple(path)


def _problems(
    step_class: type[Step], given: Given, path: FieldPath, detail: ErrorDetails
) -> list[Problem]:
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, StartjobError):
        # One that names no field is about the value itself.
        label = f"{_label(path)}: " if path else ""
        return [
            replace(each, field=path + each.field, message=label * (not each.field) + each.message)
            for each in cause.problems
        ]
    if detail["type"] == "extra_forbidden":
        hint = suggestion(str(path[-1]), _names(*step_class.groups()))
        message = f'{step_class.name}: {_label(path[:-1])} has no key "{path[-1]}"{hint}'
        return [Problem(message, given.key_place_of(path))]
    if detail["type"] == "missing":
        field = step_class.model_fields.get(str(path[0])) if len(path) == 1 else None
        meaning = f" ({field.description})" if field and field.description else ""
        return [Problem(f"{_label(path)} must be given{meaning}", field=path)]
    if cause is not None:
        return [Problem(f"{_label(path)}: {cause}" if path else str(cause), field=path)]
    return [Problem(f"{_label(path)} {_complaint(detail)}".lstrip(), field=path)]


def _complaint(detail: ErrorDetails) -> str:
    value = compact(detail["input"])
    shown = value if len(value) <= _SHOWN_CHARACTERS else value[:_SHOWN_CHARACTERS] + "..."
    if detail["type"] == "string_unicode":
        return f'is "{shown}", which is not valid UTF-8; rename the file, or link to it'
    if detail["input"] is None:
        return "has no value; give one, or leave the key out"
    if detail["type"].endswith("_parsing") and re.fullmatch(r"[-+]?[\d.]*,\d+", value):
        return f'is "{shown}", with a comma; write numbers with a decimal point and nothing else'
    if expected := _EXPECTED.get(detail["type"].partition("_")[0]):
        return f'must be {expected}, not "{shown}"'
    wanted = re.sub(r"^\w+ should", "must", detail["msg"]).replace(" after validation", "")
    if detail["type"] in ("too_short", "too_long"):
        return wanted
    choices = re.findall(r"'(\w+)'", wanted) if detail["type"] == "literal_error" else []
    return f'{wanted}, not "{shown}"{suggestion(value, choices)}'


def _label(path: FieldPath) -> str:
    return " ".join(f"item {part + 1}" if isinstance(part, int) else part for part in path)
