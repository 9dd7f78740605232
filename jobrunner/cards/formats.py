"""Fortran edit descriptors: how one field's characters and its value stand for each other."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

from jobrunner.wording import counted

Value = int | float | bool | str

_DESCRIPTOR = re.compile(r"([AIL])([1-9][0-9]?)|(F)([1-9][0-9]?)\.([0-9])")
_INTEGER = re.compile(r"[-+]?[0-9]+")
# Fortran lets a signed exponent go without its letter: 1.5+2 is 150.
_REAL = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[ED]([-+]?[0-9]+)|([-+][0-9]+))?")
_LOGICAL = {"T": True, "F": False}


@dataclass(frozen=True)
class Format:
    """``I5`` (integer), ``F6.2`` (real), ``L1`` (T or F) or ``A4`` (text).

    >>> Format.of("F6.2").read("  1234"), Format.of("F6.2").read("1.5d2 ")
    (12.34, 150.0)
    """

    kind: str
    width: int
    decimals: int = 0

    @classmethod
    def of(cls, descriptor: str) -> Format:
        """Read a Fortran format such as I5 or F6.0."""
        match = _DESCRIPTOR.fullmatch(descriptor)
        if match is None:
            raise ValueError(f'"{descriptor}" is not a format such as I5, F6.0 or L1')
        return cls(match[1] or match[3], int(match[2] or match[4]), int(match[5] or 0))

    def read(self, characters: str) -> Value:
        """Read a field that is not blank, justified either way, or raise `ValueError`."""
        given = characters.strip(" ")
        if self.kind == "A":
            return given
        upper = given.upper()
        if self.kind == "L" and upper in _LOGICAL:
            return _LOGICAL[upper]
        if self.kind == "I" and _INTEGER.fullmatch(upper):
            return int(upper)
        if self.kind == "F" and (match := _REAL.fullmatch(upper)):
            exponent = int(match[2] or match[3] or 0) - (0 if "." in match[1] else self.decimals)
            if math.isfinite(value := float(f"{match[1]}e{exponent}")):
                return value
            raise ValueError(f'"{given}" is too large')
        wanted = {"I": "an integer", "F": "a number", "L": "T or F"}[self.kind]
        raise ValueError(f'"{given}" is not {wanted}{self._cause(given)}')

    def write(self, value: Value) -> str:
        """Return right-justified characters that read back exactly, or raise `ValueError`."""
        for spelling in self._spellings(value):
            if len(spelling) <= self.width and self.read(spelling) == value:
                return spelling.rjust(self.width)
        raise ValueError(f"{value} does not fit {counted(self.width, 'column')}")

    def _spellings(self, value: Value) -> list[str]:
        if self.kind == "A":
            return [str(value)]
        if self.kind == "L":
            return ["T" if value else "F"]
        if self.kind == "I":
            return [str(int(value))]
        exact = Decimal(repr(float(value))).normalize()
        plain, implied = f"{exact:f}", exact.scaleb(self.decimals)
        exponent = int(implied.as_tuple().exponent)
        return [
            plain,
            re.sub(r"^(-?)0\.", r"\1.", plain if "." in plain else plain + "."),
            f"{implied:f}",
            f"{implied.scaleb(-exponent):f}E{exponent}",
        ]

    def _cause(self, given: str) -> str:
        if odd := next((char for char in given if not " " <= char <= "~"), None):
            return f"; it holds the character U+{ord(odd):04X} {unicodedata.name(odd, '')}".rstrip()
        if self.kind == "L":
            return ""
        if " " in given:
            return "; it has a blank inside"
        if "O" in given.upper() and _REAL.fullmatch(given.upper().replace("O", "0")):
            return "; it has the letter O for a zero"
        return "; it has a comma" if "," in given else ""
