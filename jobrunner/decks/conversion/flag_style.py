"""A step's values as the words of a deck."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from jobrunner.decks.conversion import deck_style, yaml_style
from jobrunner.decks.flags import FILE_STEPS, parameter_flags
from jobrunner.decks.outside import PROGRAM_STEP, goes_by_name
from jobrunner.steps.base import Step
from jobrunner.steps.base.registry import require_step


class FlagWriter:
    """Writes flags and options, and notes the variables that they use."""

    def __init__(self, variables: dict[str, str]) -> None:
        self.used: set[str] = set()
        self._variables = variables

    def outside(self, values: dict[str, Any]) -> list[str]:
        """Returns the command of an outside program, with its redirections."""
        command, stdin, stdout = (values.pop(name, None) for name in ("command", "stdin", "stdout"))
        sign = ">>" if values.pop("append", False) else ">"
        values.pop("source", None)  # as the first of a pipeline is
        quoted = [self.word("", each) for each in command]
        # After `program`, a backslash in quotes works as it does for a step, and not as in csh.
        is_plain = goes_by_name(command[0]) and not any(map(deck_style.needs_backslash, quoted))
        words = [] if is_plain and not values else [PROGRAM_STEP]
        words += [self.option(name, value) for name, value in values.items()]
        words += quoted
        words += [self.word("< ", stdin)] if stdin else []
        return words + ([self.word(f"{sign} ", stdout)] if stdout else [])

    def parameters(self, step: type[Step], values: dict[str, Any]) -> Iterator[str]:
        """Yields a step's values, by flag where they have one."""
        flags = {name: flag for flag, name in parameter_flags(step).items()}
        for name, value in values.items():
            is_no_flag = value is False or value is None or step.legacy(name).means_default(value)
            if name not in flags or is_no_flag:
                yield self.option(name, value)
            elif value is True or value == step.legacy(name).bare:
                yield f"-{flags[name]}"
            else:
                yield from self.flag(step, flags[name], value)

    def options(self, step: type[Step], side: str, values: dict[str, Any]) -> Iterator[str]:
        """Yields the options of a program's reading or writing."""
        for name, value in values.items():
            owners = [
                each for each in (step, *map(require_step, FILE_STEPS)) if each.field_for(name)
            ]
            yield self.option(name if len(owners) == 1 else f"{side}.{name}", value)

    def flag(self, step: type[Step], flag: str, value: Any) -> list[str]:
        """Returns a flag with its value, apart where the two could be misread."""
        longer = [each for each in parameter_flags(step) if each.startswith(flag) and each != flag]
        if flag.startswith("-"):
            return [self.option(flag[1:], value)]
        if isinstance(value, str) and (longer or flag[-1].isdigit()) and value[:1] != "-":
            return [f"-{flag}", self.word("", value)]
        return [self.word(f"-{flag}", value)]

    def option(self, name: str, value: Any) -> str:
        """Returns ``--name=value``."""
        return f"--{name}" if value is True else self.word(f"--{name}=", value)

    def word(self, prefix: str, value: Any) -> str:
        """Returns a value behind its prefix, quoted if need be."""
        text = value if isinstance(value, str) else yaml_style.flow(value)
        if isinstance(value, list) and re.fullmatch(r"\[[-\d., ]+\]", text):
            text = text.strip("[]").replace(" ", "")
        self.used.update(deck_style.variables_in(text))
        return deck_style.word(prefix, text, self._variables)
