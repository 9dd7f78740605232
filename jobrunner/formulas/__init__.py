"""Formulas on named columns of numbers. What the names stand for is left to the steps.

Python's parser reads a formula, and `parsing` turns the little that is allowed into a tree of
NumPy operations. Nothing is ever compiled or run as Python.
"""

from jobrunner.formulas.parsing import WordAssignment, parse_assignments, parse_formula
from jobrunner.formulas.terms import Fault, FormulaError, Term, evaluate

__all__ = [
    "Fault",
    "FormulaError",
    "Term",
    "WordAssignment",
    "evaluate",
    "parse_assignments",
    "parse_formula",
]
