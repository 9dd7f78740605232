"""What is checked in a formula's characters, before Python's parser sees them."""

from __future__ import annotations

import re
from collections.abc import Iterator

from jobrunner.errors import Extract
from jobrunner.formulas.terms import FormulaError

MAX_CHARACTERS = 20_000
MAX_DEPTH = 100

_CLOSERS = {"(": ")", "[": "]"}
# Habits from C, Fortran, spreadsheets and word processors, each with the way to write it here.
_SLIPS = (
    (r"&&?|\.and\.", 'write "and"'),
    (r"\|\|?|\.or\.", 'write "or"'),
    (r"!(?!=)|~|\.not\.", 'write "not"'),
    (r"\^", 'write "**" for a power'),
    (r"<>", 'write "!="'),
    (r"=<|=>", 'write "<=" or ">="'),
    (r"(?<![=!<>])=(?!=)", 'write "==" to compare'),
    (r"\.(?:eq|ne|lt|le|gt|ge)\.", "compare with == != < <= > >="),
    (r"[?:]", 'write a choice as "a if condition else b"'),
    (r"[\u2013\u2014\u2212]", 'type a plain "-"'),
    (r"[\u00d7\u00b7]", 'write "*"'),
    (r"[\"']", "write header words and numbers without quotes"),
    (r"(?<![\w.])0[0-9]+(?![\w.])", "write the number without its leading 0"),
    (r"(?<![\w.])[0-9.]+(?!e[-+]?[0-9]|(?<=0)[xo])[a-z_]\w*", 'leave out units, and write "*"'),
    (r"[^a-z0-9_ \t\n.,+\-*/%<>=!()\[\]]", "remove it"),
)


def without_comments(text: str) -> str:
    """Blank out # comments, so that everything else keeps its position."""
    if len(text) > MAX_CHARACTERS:
        message = f"it is over {MAX_CHARACTERS:,} characters long; put long lists in a lookup table"
        raise FormulaError(message, Extract(text, 0, 1))
    return re.sub(r"#.*", lambda comment: " " * len(comment[0]), text)


def statements(text: str) -> Iterator[Extract]:
    """Split at each semicolon, and at each line end outside brackets."""
    start = 0
    for at, depth in _depths(Extract(text, 0, len(text))):
        if text[at] in ";\n" and not depth:
            yield Extract(text, start, at).stripped()
            start = at + 1
    yield Extract(text, start, len(text)).stripped()


def check_characters(source: Extract) -> None:
    """Refuse brackets that do not pair, and characters that no formula holds."""
    for pattern, advice in _SLIPS:
        if found := re.search(pattern, source.text, re.IGNORECASE | re.ASCII):
            message = f'"{found[0]}" has no meaning in a formula; {advice}'
            raise FormulaError(message, source.part(*found.span()))
    for at, depth in _depths(source):
        if source.text[at] == "," and not depth:
            message = "a comma can stand only within brackets; write numbers with a decimal point"
            raise FormulaError(message, source.part(at, at + 1))


def _depths(source: Extract) -> Iterator[tuple[int, int]]:
    """Yield each position, with the number of brackets that are open there."""
    text, opened = source.text, list[int]()
    for at, char in enumerate(text):
        if char in _CLOSERS:
            opened.append(at)
        elif char in ")]" and not (opened and _CLOSERS[text[opened.pop()]] == char):
            raise FormulaError(f'"{char}" closes no bracket of its kind', source.part(at, at + 1))
        if len(opened) > MAX_DEPTH:
            raise too_deep(source.part(at, at + 1))
        yield at, len(opened)
    if opened:
        at = opened[-1]
        advice = "within YAML's { }, put a formula that holds commas in quotes"
        raise FormulaError(f'"{text[at]}" is never closed ({advice})', source.part(at, at + 1))


def too_deep(source: Extract) -> FormulaError:
    """Return the error for a formula that passes the limit on nesting."""
    message = f"the formula is over {MAX_DEPTH} operations deep; compute it in parts"
    return FormulaError(message, source)
