"""The functions that a formula may call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jobrunner.traces.scalars import nearest_whole

Column = NDArray[np.float64]


@dataclass(frozen=True)
class FormulaFunction:
    """A function of columns, and how many arguments it takes."""

    compute: Callable[..., Any]
    least: int = 1
    most: int | None = 1


def round_half_up(values: ArrayLike, decimals: ArrayLike = 0) -> Column:
    """Round to so many decimals, and halves upwards, so that equal steps stay equal.

    >>> round_half_up([-1.5, -0.5, 0.5, 1.5, 2.5]).tolist()
    [-1.0, 0.0, 1.0, 2.0, 3.0]
    """
    scale = np.power(10.0, decimals)
    return np.asarray(nearest_whole(np.multiply(values, scale)) / scale)


FUNCTIONS = {
    "abs": FormulaFunction(np.abs),
    "sign": FormulaFunction(np.sign),
    "min": FormulaFunction(lambda *columns: reduce(np.minimum, columns), 2, None),
    "max": FormulaFunction(lambda *columns: reduce(np.maximum, columns), 2, None),
    "clip": FormulaFunction(np.clip, 3, 3),
    "round": FormulaFunction(round_half_up, 1, 2),
    "floor": FormulaFunction(np.floor),
    "ceil": FormulaFunction(np.ceil),
    "int": FormulaFunction(np.trunc),
    "sqrt": FormulaFunction(np.sqrt),
    "hypot": FormulaFunction(lambda *columns: reduce(np.hypot, columns), 2, None),
    "exp": FormulaFunction(np.exp),
    "log": FormulaFunction(np.log),
    "log10": FormulaFunction(np.log10),
    "sin": FormulaFunction(np.sin),
    "cos": FormulaFunction(np.cos),
    "tan": FormulaFunction(np.tan),
    "asin": FormulaFunction(np.arcsin),
    "acos": FormulaFunction(np.arccos),
    "atan": FormulaFunction(np.arctan),
    "atan2": FormulaFunction(np.arctan2, 2, 2),
    "degrees": FormulaFunction(np.degrees),
    "radians": FormulaFunction(np.radians),
    "isfinite": FormulaFunction(np.isfinite),
}
CONSTANTS = {"pi": np.pi, "true": 1.0, "false": 0.0}
