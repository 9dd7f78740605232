"""Formulas on named columns of numbers. This package knows nothing of traces or steps.

Python's parser reads a formula, and `parsing` turns the little that is allowed into a tree of
NumPy operations. Nothing is ever compiled or run as Python.
"""

from jobrunner.formulas.parsing import Assignment, parse_assignments, parse_formula
from jobrunner.formulas.terms import Evaluation, Fault, FormulaError, Name, Term, evaluate

__all__ = [
    "Assignment",
    "Evaluation",
    "Fault",
    "FormulaError",
    "Name",
    "Term",
    "evaluate",
    "parse_assignments",
    "parse_formula",
]
