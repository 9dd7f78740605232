"""The values of the forms that start with ``$``."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from jobrunner.decks.shell.arithmetic import evaluate
from jobrunner.decks.shell.dialect import NAME, Dialect
from jobrunner.decks.shell.patterns import modified, trimmed
from jobrunner.decks.shell.refusals import COMMAND_OUTPUT, FormError
from jobrunner.decks.shell.state import ShellState
from jobrunner.decks.shell.tokens import BRACES, PARENTHESES
from jobrunner.decks.shell.variables import ARGUMENTS, Value
from jobrunner.decks.shell.words import Word, joined
from jobrunner.errors import Place

_INDEX = r"\[[\w$\#{}*-]{1,40}\]"
_MODIFIERS = r"(?::(?:[ga]*+[rthequlsxQ]|g?&))*+"
REFERENCE = rf"""
    \$(?: {PARENTHESES} | {BRACES} | [({{].*
        | [\#?]?+ (?:{NAME}|[0-9]+) (?:{_INDEX})?+ {_MODIFIERS} | [*@\#?$!<-] )
"""
"""The longest text that one form may take up, in either shell."""

_CSH_FORM = re.compile(rf"([#?]?)({NAME}|[1-9][0-9]*|\*)({_INDEX})?({_MODIFIERS})")
_SH_FORM = re.compile(rf"({NAME}|[1-9][0-9]*)(:?[-=+?]|%%?|##?)(.*)", re.DOTALL)
_SH_NAME = re.compile(rf"{NAME}|[1-9]")
_CURRENT_FOLDER = ("PWD", "cwd")
_FORMS = "$a, $1, $a:r, $a[2], ${a%.su}, ${a#x}, ${a:-x} and $((a + 1))"


class Substitution(NamedTuple):
    """What a form stands for."""

    words: Value = ()
    instead: str = ""
    """Text to expand in its place: the x of ``${a:-x}``."""
    rest: str = ""
    """Text after it, which only another shell would take as part of it."""
    apart: bool = False
    """The words stay apart even within quotes, as those of ``$@`` do."""
    quoted: bool = False
    """The words stay whole even without quotes, as after ``:q``."""


class ParameterForms:
    """Looks variables up, and cuts, counts or replaces their values."""

    def __init__(self, state: ShellState, expand: Callable[[str, Place], Word]) -> None:
        self._state = state
        self._variables = state.variables
        self._expand = expand

    def expand(self, text: str, place: Place) -> Substitution:
        """Returns what a `REFERENCE` stands for, or raises `FormError`."""
        if text.startswith("$("):
            return Substitution((self._arithmetic(text, place),))
        is_braced = text.startswith("${") and text.endswith("}")
        form = text[2:-1] if is_braced else text[1:]
        if form in ("@", "*"):
            return Substitution(self._value(ARGUMENTS, place), apart=form == "@")
        if form == "#":
            return self._derived([str(len(self._value(ARGUMENTS, place)))], (), place)
        if is_braced and (found := _SH_FORM.fullmatch(form)):
            return self._sh_form(found[1], found[2], found[3], place)
        if is_braced and form[:1] == "#" and self._state.dialect is not Dialect.CSH:
            value = self._value(self._name(form[1:], text), place)
            return self._derived([str(len(joined(value, place).text))], value, place)
        if self._state.dialect.is_sh and not form.startswith(f"{ARGUMENTS}["):
            return self._sh_name(form, text, is_braced, place)
        if not (found := _CSH_FORM.fullmatch(form)):
            raise _unknown(text)
        if self._state.dialect is Dialect.UNKNOWN and re.match(r"\$[0-9]{2}", text):
            raise FormError(
                f"{text} is one argument in csh, but ${form[0]} and {form[1:]} in sh; "
                f"write ${{{found[2]}}} or ${{{form[0]}}}{form[1:]}"
            )
        return self._csh_form(found, place)

    def _name(self, name: str, text: str) -> str:
        if not re.fullmatch(rf"{NAME}|[1-9][0-9]{{0,5}}", name):
            raise _unknown(text)
        return name

    def _value(self, name: str, place: Place) -> Value:
        value = self._variables.get(name)
        if name.isdigit():
            self._variables.want_argument(int(name))
        if value is None and name in _CURRENT_FOLDER:
            return (Word(self._state.workspace.absolute_folder(), place),)
        if value is None:
            self._state.excuse_unset(name, place)
        return value or ()

    def _derived(self, texts: Iterable[str], source: Value, place: Place) -> Substitution:
        self._variables.fixed += source
        broken = any(word.broken for word in source)
        return Substitution(tuple(Word(text, place, broken=broken) for text in texts))

    def _sh_name(self, form: str, text: str, is_braced: bool, place: Place) -> Substitution:
        if is_braced:
            return Substitution(self._value(self._name(form, text), place))
        if not (name := _SH_NAME.match(form)):
            raise _unknown(text)
        return Substitution(self._value(name[0], place), rest=form[name.end() :])

    def _sh_form(self, name: str, sign: str, operand: str, place: Place) -> Substitution:
        self._name(name, f"${{{name}}}")
        if operand.count("${") > 20:
            raise FormError("this form holds over 20 others, the limit")
        if sign[0] in "%#":
            value, pattern = self._value(name, place), self._expand(operand, place)
            text = trimmed(joined(value, place).text, sign, pattern.as_pattern())
            return self._derived([text], (*value, pattern), place)
        held = self._variables.get(name)
        whole = joined(held or (), place)
        is_missing = held is None or (sign[0] == ":" and not whole.text and not whole.broken)
        if sign[-1] == "+":
            self._variables.fixed.append(whole)
            return Substitution(instead="" if is_missing else operand)
        if is_missing and sign[-1] == "-":
            return Substitution(instead=operand)
        if is_missing and sign[-1] == "=" and not name.isdigit():
            self._variables.assign(name, (self._expand(operand, place),), place)
        elif is_missing and held is not None:
            raise FormError(f"${name} is empty: {operand or 'give it a value'}")
        return Substitution(self._value(name, place))

    def _csh_form(self, found: re.Match[str], place: Place) -> Substitution:
        question, name, index, modifiers = found.groups()
        name = ARGUMENTS if name == "*" else self._name(name, f"${found[0]}")
        if question == "?":
            held = self._variables.get(name)
            return self._derived(["0" if held is None else "1"], held or (), place)
        if index and name == ARGUMENTS and re.fullmatch(r"\[[1-9][0-9]?\]", index):
            name, index = index[1:-1], None
        value = self._value(name, place)
        if index:
            self._variables.fixed += value
            value = _selected(value, self._expand(index[1:-1], place).text, name)
        if question == "#":
            return self._derived([str(len(value))], value, place)
        for modifier in modifiers.split(":")[1:]:
            if modifier == "q":
                continue
            if not re.fullmatch("g?[rthe]", modifier):
                raise FormError(
                    f"a deck takes :r, :e, :h, :t, :q and :gr and the like, but not :{modifier}; "
                    f"write ${{{name}}}:{modifier} if it is text"
                )
            texts = modified([word.text for word in value], modifier)
            value = self._derived(texts, value, place).words
        return Substitution(value, quoted=":q" in modifiers)

    def _arithmetic(self, text: str, place: Place) -> Word:
        if not (text.startswith("$((") and text.endswith("))")):
            raise FormError(COMMAND_OUTPUT)
        sources = [self._expand(f'"{text[3:-2]}"', place)]

        def variable(name: str) -> str:
            sources.append(joined(self._value(name, place), place))
            return sources[-1].text

        result = "" if sources[0].broken else str(evaluate(sources[0].text, variable))
        return self._derived([result], tuple(sources), place).words[0]


def _selected(value: Value, index: str, name: str) -> Value:
    """Returns the words of a csh list that ``[2]``, ``[2-3]``, ``[2-]`` or ``[*]`` picks."""
    if index == "*" or any(word.broken for word in value):
        return value
    found = re.fullmatch(r"([0-9]{0,9})(-?)([0-9]{0,9})", index)
    if found and index:
        first = int(found[1] or 1)
        last = int(found[3] or len(value)) if found[2] else first
        if first > 0 and last <= len(value):
            return value[first - 1 : last]
    raise FormError(f"${name} has no [{index}]; its words count from 1 to {len(value)}")


def _unknown(text: str) -> FormError:
    return FormError(
        f"a deck takes {_FORMS}, but not {text[:40]}; set a variable to the value itself"
    )
