"""Turns a token into words: quotes come off, and ``~`` and the ``$`` forms give their values."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from jobrunner.decks.shell.dialect import Dialect
from jobrunner.decks.shell.parameters import REFERENCE, ParameterForms
from jobrunner.decks.shell.refusals import COMMAND_OUTPUT, FormError, over_limit
from jobrunner.decks.shell.state import ShellState
from jobrunner.decks.shell.tokens import BRACES, CONTINUATION, MAX_WORDS, Token
from jobrunner.decks.shell.words import Word, escaped, joined
from jobrunner.errors import Place

MAX_EXPANSION = 1_000_000

_DOLLAR = rf"(?P<command> `[^`]*`? ) | (?P<reference> {REFERENCE} )"
_OUTSIDE_QUOTES = re.compile(
    rf"""
    '(?P<single> [^']*+ )' | "(?P<double> (?:\\.|\${BRACES}|[^"])*+ )" | \\(?P<escaped> . )
  | {_DOLLAR} | (?P<unclosed> ['"].* ) | (?P<plain> [^'"\\`$]++ | . )
    """,
    re.VERBOSE | re.DOTALL,
)
_WITHIN_QUOTES = re.compile(
    rf"""\\(?P<escaped> [$`"\\] ) | {_DOLLAR} | (?P<single> [^\\`$]++ | . )""",
    re.VERBOSE | re.DOTALL,
)
_TILDE = re.compile(r"~[\w.-]*+(?=/|$)")
_TYPESET = re.compile(r"[\u201c\u201d\u2018]|^[\u2013\u2014\u2212]")
_BLANKS = re.compile(r"[ \t\n]+")


class _Piece(NamedTuple):
    word: Word
    splits: bool = False
    """Blanks in it part words, and if it is empty it makes no word."""
    starts_word: bool = False


class Expander:
    """Expands tokens, and reports the forms that it cannot."""

    def __init__(self, state: ShellState) -> None:
        self._forms = ParameterForms(state, self._operand)
        self._dialect = state.dialect
        self._findings = state.findings
        self._words = self._characters = 0

    def whole(self, token: Token) -> Word:
        """Returns a token as one word, as on the right of an assignment."""
        return self._operand(token.text, token.place)

    def split(self, token: Token) -> list[Word]:
        """Returns a token as arguments: blanks in a value part them, unless it is quoted."""
        words: list[list[Word]] = [[]]
        for word, splits, starts_word in self._pieces(token.text, token.place):
            words += [[]] * starts_word
            if not splits or word.broken:
                words[-1].append(word)
                continue
            parts = _BLANKS.split(word.text)
            if len(parts) > 1:
                word = replace(word, template=None)
            for index, part in enumerate(parts):
                words += [[]] * bool(index)
                words[-1] += [replace(word, text=part, pattern=self._pattern(part))] * bool(part)
        self._words += len(words)
        if self._words > MAX_WORDS:
            raise over_limit(f"the deck expands to over {MAX_WORDS:,} words", token.place)
        return [joined(parts, token.place, "") for parts in words if parts]

    def _operand(self, text: str, place: Place) -> Word:
        parts = []
        for word, splits, starts_word in self._pieces(text, place):
            parts += [Word(" ", place)] * starts_word
            parts.append(replace(word, pattern=self._pattern(word.text)) if splits else word)
        return joined(parts, place, "")

    def _pattern(self, value: str) -> str:
        """Wildcards act in a value that is not quoted. Braces do so only in csh."""
        active = "*?[]{}," if self._dialect is Dialect.CSH else "*?[]"
        return "".join(char if char in active else escaped(char) for char in value)

    def _pieces(self, text: str, place: Place, quoted: bool = False) -> Iterator[_Piece]:
        if not text:
            return
        text = re.sub(CONTINUATION, "", text)
        if not quoted and (tilde := _TILDE.match(text)):
            yield _Piece(self._home(tilde[0], place))
            text = text[tilde.end() :]
        for piece in (_WITHIN_QUOTES if quoted else _OUTSIDE_QUOTES).finditer(text):
            try:
                yield from self._piece(piece, place, quoted)
            except FormError as error:
                self._findings.refuse(str(error), place)
                yield _Piece(Word("", place, broken=True))

    def _piece(self, piece: re.Match[str], place: Place, quoted: bool) -> Iterator[_Piece]:
        kind = str(piece.lastgroup)
        text = piece[kind]
        if kind == "command":
            raise FormError(COMMAND_OUTPUT)
        if kind == "plain" and _TYPESET.search(text):
            raise FormError('a word processor has been here; type plain " and -')
        if kind == "reference":
            yield from self._reference(text, place, quoted)
        elif kind == "double":
            yield from [_Piece(Word("", place))] * (text not in ("$@", "${@}"))
            yield from self._pieces(text, place, quoted=True)
        elif kind == "unclosed":  # the scanner has reported it
            yield _Piece(Word("", place, broken=True))
        else:
            yield _Piece(Word(text, place, pattern=text if kind == "plain" else None))

    def _reference(self, text: str, place: Place, quoted: bool) -> Iterator[_Piece]:
        found = self._forms.expand(text, place)
        self._characters += len(text) + sum(len(word.text) for word in found.words)
        if self._characters > MAX_EXPANSION:
            what = f"variables expand to over {MAX_EXPANSION:,} characters"
            raise over_limit(what, place, "split the deck")
        instead = re.sub(r'(?<!\\)"', "", found.instead) if quoted else found.instead
        for piece in self._pieces(instead, place, quoted):
            yield piece._replace(splits=piece.splits or piece.word.pattern is not None)
        words = (joined(found.words, place),) if quoted and not found.apart else found.words
        for index, word in enumerate(words):
            yield _Piece(word, splits=not (quoted or found.quoted), starts_word=index > 0)
        yield from self._pieces(found.rest, place, quoted)

    def _home(self, tilde: str, place: Place) -> Word:
        home = os.path.expanduser(tilde)  # noqa: PTH111 - Path's raises for an unknown user
        if home != tilde or self._dialect.is_sh:
            return Word(home, place)
        self._findings.refuse(f'there is no user "{tilde[1:]}"; quote the ~ if it is text', place)
        return Word("", place, broken=True)
