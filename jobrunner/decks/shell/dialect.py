"""Which shell a deck was written for, where sh and csh read the same text differently."""

from __future__ import annotations

import re
from collections.abc import Iterable
from enum import Enum

NAME = r"[A-Za-z_][A-Za-z0-9_]*"

_FIRST_LINE = re.compile(r"\s*#!\s*(?:\S*/)?(?:env\s+)?(\w+)")
_CSH_COMMAND = re.compile(
    rf"setenv |foreach |@|set {NAME} ?=|set (noclobber|noglob|nonomatch|echo|verbose)$"
)
_SH_COMMAND = re.compile(rf"{NAME}=|export |for |set [-+]")


class Dialect(Enum):
    """A family of shells."""

    SH = "sh"
    BASH = "bash"
    """Also ksh and zsh: sh with braces, as in {a,b} and {1..5}."""
    CSH = "csh"
    UNKNOWN = "sh or csh"

    @property
    def is_sh(self) -> bool:
        """Tells whether the shell is sh or one of its descendants."""
        return self in (Dialect.SH, Dialect.BASH)


_SHELLS = {
    **dict.fromkeys(("sh", "dash", "ash"), Dialect.SH),
    **dict.fromkeys(("bash", "ksh", "zsh"), Dialect.BASH),
    **dict.fromkeys(("csh", "tcsh"), Dialect.CSH),
}


def declared_dialect(first_line: str) -> Dialect:
    """Returns the shell that a line such as ``#!/bin/csh -f`` names."""
    found = _FIRST_LINE.match(first_line)
    return _SHELLS.get(found[1] if found else "", Dialect.UNKNOWN)


def declared_options(first_line: str) -> str:
    """Returns the letters of the options in a line such as ``#!/bin/sh -eu``."""
    return "".join(re.findall(r"\s-([a-z]+)", first_line)) if _FIRST_LINE.match(first_line) else ""


def apparent_dialect(commands: Iterable[str]) -> Dialect:
    """Returns the one shell whose own commands the deck uses, if there is just one."""
    commands = list(commands)
    csh, sh = (any(map(sign.match, commands)) for sign in (_CSH_COMMAND, _SH_COMMAND))
    return Dialect.UNKNOWN if csh == sh else Dialect.CSH if csh else Dialect.BASH
