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
class Function:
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
    "abs": Function(np.abs),
    "sign": Function(np.sign),
    "min": Function(lambda *columns: reduce(np.minimum, columns), 2, None),
    "max": Function(lambda *columns: reduce(np.maximum, columns), 2, None),
    "clip": Function(np.clip, 3, 3),
    "round": Function(round_half_up, 1, 2),
    "floor": Function(np.floor),
    "ceil": Function(np.ceil),
    "int": Function(np.trunc),
    "sqrt": Function(np.sqrt),
    "hypot": Function(lambda *columns: reduce(np.hypot, columns), 2, None),
    "exp": Function(np.exp),
    "log": Function(np.log),
    "log10": Function(np.log10),
    "sin": Function(np.sin),
    "cos": Function(np.cos),
    "tan": Function(np.tan),
    "asin": Function(np.arcsin),
    "acos": Function(np.arccos),
    "atan": Function(np.arctan),
    "atan2": Function(np.arctan2, 2, 2),
    "degrees": Function(np.degrees),
    "radians": Function(np.radians),
    "isfinite": Function(np.isfinite),
}
CONSTANTS = {"pi": np.pi, "true": 1.0, "false": 0.0}
