"""From a formula's text to its terms."""

from __future__ import annotations

import ast
import keyword
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np

from jobrunner.errors import Extract, suggestion
from jobrunner.formulas import lexical
from jobrunner.formulas.functions import CONSTANTS, FUNCTIONS, Column
from jobrunner.formulas.terms import (
    Choice,
    ComparisonChain,
    Constant,
    FormulaError,
    Logic,
    Name,
    Operation,
    Term,
)
from jobrunner.wording import plural

_ASSIGNMENT = re.compile(r"([a-z_]\w*)\s*=(?!=)", re.IGNORECASE | re.ASCII)
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


@dataclass(frozen=True)
class WordAssignment:
    """Holds one ``name = formula``."""

    target: Extract
    formula: Term

    def __str__(self) -> str:
        return " ".join([self.target.text, "=", *self.formula.source.text.split()])


@lru_cache(maxsize=1024)
def parse_formula(text: str) -> Term:
    """Return the terms of one formula, or raise `FormulaError`.

    >>> [name.source.text for name in parse_formula("abs(offset) < 50 * tracf").names()]
    ['offset', 'tracf']
    """
    text = lexical.without_comments(text)
    return _parse(Extract(text, 0, len(text)).stripped())


@lru_cache(maxsize=1024)
def parse_assignments(text: str) -> tuple[WordAssignment, ...]:
    """Return the assignments of a text that has one to a line, or parts them with semicolons."""
    text = lexical.without_comments(text)
    found = tuple(_assignment(each) for each in lexical.statements(text) if each.text)
    if not found:
        raise FormulaError('give at least one "word = formula"', Extract(text, 0, 0))
    return found


def _assignment(source: Extract) -> WordAssignment:
    head = _ASSIGNMENT.match(source.text)
    if head is None:
        message = f'"{source.shown}" sets no word; write "word = formula"'
        raise FormulaError(message, source)
    target = source.part(*head.span(1))
    if keyword.iskeyword(name := target.text.lower()) or name in CONSTANTS:
        raise FormulaError(f'"{target.text}" means something else; choose another name', target)
    if head.end() == len(source.text):
        raise FormulaError(f"{target.text} is given no formula", source)
    return WordAssignment(target, _parse(source.part(head.end(), len(source.text)).stripped()))


def _parse(source: Extract) -> Term:
    if not source.text:
        raise FormulaError("the formula is empty", source)
    lexical.check_characters(source)
    # One line of ASCII, so that the parser's columns are positions in the source.
    line = re.sub(r"\s", " ", source.text.lower())
    try:
        tree = ast.parse(line, mode="eval")
    except SyntaxError as error:
        raise _syntax_error(source, error) from None
    except (RecursionError, MemoryError):
        raise lexical.too_deep(source) from None
    term = _term(source, tree.body, depth=1)
    # Brackets around the whole belong to its text.
    return term if term.source == source else Operation(source, (term,), np.positive)


def _syntax_error(source: Extract, error: SyntaxError) -> FormulaError:
    text, start = source.text, (error.offset or 0) - 1
    if "else" in error.msg:
        return FormulaError('"if" has no "else"; write "a if condition else b"', source)
    if not 0 <= start < len(text):
        last = re.search(r"(\w+|\S)$", text)
        assert last is not None
        return FormulaError(f'the formula stops short after "{last[0]}"', source.part(*last.span()))
    part = source.part(start, max((error.end_offset or 0) - 1, start + 1))
    message = f'"{part.shown}" cannot stand here; look for a missing or a surplus operator'
    return FormulaError(message, part)


def _term(whole: Extract, node: ast.expr, depth: int) -> Term:
    source = whole.part(node.col_offset, node.end_col_offset or 0)
    if depth > lexical.MAX_DEPTH:
        raise lexical.too_deep(source)

    def terms(*nodes: ast.expr) -> tuple[Term, ...]:
        return tuple(_term(whole, each, depth + 1) for each in nodes)

    match node:
        case ast.Constant(int(number) | float(number)):
            return _constant(source, number)
        case ast.Name(name):
            return _constant(source, CONSTANTS[name]) if name in CONSTANTS else Name(source, ())
        case ast.UnaryOp(operator, operand):
            return Operation(source, terms(operand), _OPERATORS[type(operator)])
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return Operation(source, terms(left, right), _OPERATORS[type(operator)])
        case ast.BoolOp(operator, operands):
            return Logic(source, terms(*operands), isinstance(operator, ast.Or))
        case ast.IfExp(condition, if_true, if_false):
            return Choice(source, terms(condition, if_true, if_false))
        case ast.Compare(left, [ast.In() | ast.NotIn() as test], [ast.List(of) | ast.Tuple(of)]):
            return Operation(source, terms(left, *of), partial(_among, isinstance(test, ast.In)))
        case ast.Compare(left, tests, others) if all(type(test) in _OPERATORS for test in tests):
            functions = tuple(_OPERATORS[type(test)] for test in tests)
            return ComparisonChain(source, terms(left, *others), functions)
        case ast.Call(ast.Name(name), arguments, []):
            return _call(source, name, terms(*arguments))
    raise FormulaError(f'"{source.shown}" cannot stand in a formula; {_advice(node)}', source)


def _constant(source: Extract, number: float) -> Term:
    if number > sys.float_info.max:
        raise FormulaError(f'"{source.shown}" is too large a number', source)
    return Constant(source, (), float(number))


def _call(source: Extract, name: str, arguments: tuple[Term, ...]) -> Term:
    function = FUNCTIONS.get(name)
    if function is None:
        hint = suggestion(name, FUNCTIONS) or f"; there are {', '.join(FUNCTIONS)}"
        raise FormulaError(f'there is no function "{name}"{hint}', source.part(0, len(name)))
    least, most = function.least, function.most
    if not least <= len(arguments) <= (most or len(arguments)):
        wanted = str(least) if least == most else f"{least} or {most or 'more'}"
        message = f"{name} takes {wanted} {plural('argument', most or least)}, not {len(arguments)}"
        raise FormulaError(message, source)
    return Operation(source, arguments, function.compute)


def _among(wanted: bool, values: Column, *choices: Column) -> Any:
    return reduce(np.logical_or, (values == choice for choice in choices), np.False_) == wanted


def _advice(node: ast.expr) -> str:
    if isinstance(node, ast.Compare):
        return 'compare with == != < <= > >=, or with a list, as in "tracf in [4, 29]"'
    if isinstance(node, ast.Tuple | ast.List):
        return 'a list may only follow "in", and numbers take a decimal point'
    if isinstance(node, ast.Call):
        return 'call a function by its bare name, as in "sqrt(x)", and multiply with "*"'
    return "it takes numbers, header words, + - * / // % **, comparisons and functions"
