"""Turns a token into words: quotes come off, and ``~`` and the ``$`` forms give their values."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from jobrunner.decks.shell.dialect import NAME, Dialect
from jobrunner.decks.shell.parameters import REFERENCE, ParameterForms
from jobrunner.decks.shell.refusals import COMMAND_OUTPUT, FormError, over_limit
from jobrunner.decks.shell.state import Bearing, ShellState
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
_SINGLE_QUOTED = r"""[^'"\\]*'[^']*'"""
_TILDE = re.compile(r"~[\w.-]*+(?=/|$)")
_TYPESET = re.compile(r"[\u201c\u201d\u2018]|^[\u2013\u2014\u2212]")
_BLANKS = re.compile(r"[ \t\n]+")
_SETTING_WITH_TILDE = re.compile(rf"{NAME}=(?=~)")
_BRACES_WITH_VARIABLE = re.compile(r"(?<!\$)\{(\$\{?\w+\}?\.\.|-?\d+\.\.\$)|\$\w+\{")


class _Piece(NamedTuple):
    word: Word
    splits: bool = False
    """Blanks in it part words, and if it is empty it makes no word."""
    starts_word: bool = False


class Expander:
    """Expands tokens, and reports the forms that it cannot."""

    def __init__(self, state: ShellState) -> None:
        self._forms = ParameterForms(state, self._operand)
        self._state = state
        self._dialect = state.dialect
        self._findings = state.findings
        self._words = self._characters = 0

    def whole(self, token: Token) -> Word:
        """Returns a token as one word, as on the right of an assignment."""
        return self._operand(token.text, token.place)

    def split(self, token: Token) -> list[Word]:
        """Returns a token as arguments: blanks in a value part them, unless it is quoted."""
        words: list[list[Word]] = [[]]
        text = token.text
        if self._state.declares(Dialect.BASH):
            if _BRACES_WITH_VARIABLE.search(re.sub(r"'[^']*'|\"[^\"]*\"", "", text)):
                message = "bash and ksh differ on a variable beside braces; list the words"
                self._findings.refuse(message, token.place)
            if setting := _SETTING_WITH_TILDE.match(text):
                words[0].append(Word(setting[0], token.place))
                text = text[setting.end() :]
        for word, splits, starts_word in self._pieces(text, token.place):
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
        text = self._without_continuations(text)
        if not quoted and (tilde := _TILDE.match(text)):
            yield _Piece(self._home(tilde[0], place))
            text = text[tilde.end() :]
        for piece in (_WITHIN_QUOTES if quoted else _OUTSIDE_QUOTES).finditer(text):
            try:
                yield from self._piece(piece, place, quoted)
            except FormError as error:
                self._findings.refuse(str(error), place)
                yield _Piece(Word("", place, broken=True))

    def _quotes_are_exact(self, *dialects: Dialect) -> bool:
        """An outside program gets its shell's very words. Steps have one rule in every shell."""
        return self._state.bearing is Bearing.THEIRS and self._state.declares(*dialects)

    def _without_continuations(self, text: str) -> str:
        """Takes out each backslash that ends a line, or in csh that stands before a ``!``."""
        if self._quotes_are_exact(Dialect.CSH):
            return re.sub(CONTINUATION, "\n", text).replace("\\!", "!")
        if self._quotes_are_exact(Dialect.SH, Dialect.BASH) and re.fullmatch(_SINGLE_QUOTED, text):
            return text
        return re.sub(CONTINUATION, "", text)

    def _piece(self, piece: re.Match[str], place: Place, quoted: bool) -> Iterator[_Piece]:
        kind = str(piece.lastgroup)
        text = piece[kind]
        if kind == "command":
            raise FormError(COMMAND_OUTPUT)
        if kind == "plain" and _TYPESET.search(text):
            raise FormError('a word processor has been here; type plain " and -')
        if kind == "escaped" and quoted and self._quotes_are_exact(Dialect.CSH):
            raise FormError(f'in csh, \\ does not protect {text} within "…"; use single quotes')
        if text == "$" and kind == "plain" and self._starts_other_form(piece):
            form = piece.string[piece.start() :][:40]
            raise FormError(f"a deck cannot hold {form}; write the value itself")
        if kind == "reference":
            pieces = self._reference(text, place, quoted)
            yield from self._with_homes(pieces) if piece.start() == 0 else pieces
        elif kind == "double":
            yield from [_Piece(Word("", place))] * (text not in ("$@", "${@}"))
            yield from self._pieces(text, place, quoted=True)
        elif kind == "unclosed":  # the scanner has reported it
            yield _Piece(Word("", place, broken=True))
        else:
            yield _Piece(Word(text, place, pattern=text if kind == "plain" else None))

    def _starts_other_form(self, dollar: re.Match[str]) -> bool:
        """Tells whether a ``$`` starts bash's ``$[1+2]`` or ``$'x'``, or tcsh's ``$%a``."""
        signs = {Dialect.BASH: ("[", "'", '"'), Dialect.CSH: ("%",)}.get(self._dialect, ())
        return self._state.is_declared and dollar.string.startswith(signs, dollar.end())

    def _with_homes(self, pieces: Iterator[_Piece]) -> Iterator[_Piece]:
        """csh expands a ``~`` that starts a variable's value, unless the variable is quoted."""
        for piece in pieces:
            word, tilde = piece.word, _TILDE.match(piece.word.text)
            if tilde and piece.splits and self._dialect is Dialect.CSH:
                self._state.variables.fixed.append(word)
                home = self._home(tilde[0], word.place)
                yield piece._replace(word=replace(home, text=home.text + word.text[tilde.end() :]))
            else:
                yield piece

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
