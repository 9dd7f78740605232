"""Commands laid out in 80 columns, and quoted as a shell would need."""

from __future__ import annotations

import re
import textwrap

from jobrunner.text import CARD_COLUMNS

_INDENT = "    "
_ROOM = CARD_COLUMNS - len(" |\\")
_MARK = "\ue000"
_VARIABLE = re.compile(rf"{_MARK}(\w+){_MARK}")
_ARGUMENT = re.compile(rf"{_MARK}([1-9]){_MARK}(?![0-9:\[{_MARK}])")
_SAFE = re.compile(rf"[\w./:+,@%={_MARK}-]+")


def variable(name: str) -> str:
    """Returns the mark for a variable, or for an argument by number, in a value for `word`."""
    return f"{_MARK}{name}{_MARK}"


def variables_in(value: str) -> list[str]:
    """Returns the names of the variables that are marked in a value."""
    return _VARIABLE.findall(value)


def word(prefix: str, value: str, variables: dict[str, str]) -> str:
    """Returns a flag and its value as one word of a deck."""
    parts = [value, *(variables[name] for name in variables_in(value) if not name.isdigit())]
    if not all(map(_SAFE.fullmatch, parts)) or len(_INDENT + prefix + value) >= _ROOM - 8:
        value = '"' + re.sub(r'[$`"\\]', r"\\\g<0>", value) + '"'
    return prefix + _VARIABLE.sub(r"${\1}", _ARGUMENT.sub(r"$\1", value))


def command(words: list[str], piped_on: bool = False) -> list[str]:
    """Returns the lines of one command."""
    lines = [words[0]]
    for each in words[1:]:
        if len(f"{lines[-1]} {each}") <= _ROOM:
            lines[-1] += f" {each}"
        else:
            lines[-1] += " \\"
            lines += _broken(_INDENT + each)
    if piped_on:
        lines[-1] += " |\\"
    return lines


def needs_backslash(quoted: str) -> bool:
    """Tells whether a `word` holds a backslash, or is too long for one line."""
    return "\\" in quoted or len(_INDENT + quoted) > _ROOM


def comment(text: str) -> list[str]:
    """Returns the lines of a comment."""
    return textwrap.wrap(text, CARD_COLUMNS, subsequent_indent="# ")


def _broken(line: str) -> list[str]:
    """A quoted word that is too long for one line goes on after a backslash."""
    lines = [""]
    for unit in re.findall(r"\\.|\$\{\w+\}|[-\w.]{1,24}|.", line):
        if len(lines[-1] + unit) > _ROOM:
            lines[-1] += "\\"
            lines.append("")
        lines[-1] += unit
    return lines
