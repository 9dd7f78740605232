"""Formulas on named columns of numbers. What the names stand for is left to the steps.

Python's parser reads a formula, and `parsing` turns the little that is allowed into a tree of
NumPy operations. Nothing is ever compiled or run as Python.
"""

from jobrunner.formulas.parsing import Assignment, parse_assignments, parse_formula
from jobrunner.formulas.terms import Fault, FormulaError, Term, evaluate

__all__ = [
    "Assignment",
    "Fault",
    "FormulaError",
    "Term",
    "evaluate",
    "parse_assignments",
    "parse_formula",
]
