"""Scalars: header words that give other words their unit."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

COORDINATE_SCALAR, ELEVATION_SCALAR, TIME_SCALAR = "scalco", "scalel", "sctrh"

GOVERNED_WORDS = {
    COORDINATE_SCALAR: ("SrPtXC", "SrPtYC", "RcPtXC", "RcPtYC", "CDPBCX", "CDPBCY"),
    ELEVATION_SCALAR: ("GrpElv", "SrPtEl", "ShtDep", "RfSrEl", "sdel", "swdep", "gwdep"),
    TIME_SCALAR: (
        *("UphlTm", "gut", "InStAp", "RcStAp", "StaCor"),
        *("laga", "lagb", "delrt", "muts", "VPick1"),
    ),
}
"""The words that each scalar applies to."""

SCALAR_OF = {word: scalar for scalar, words in GOVERNED_WORDS.items() for word in words}

_SCALAR_SIZES = np.array([0, 1, 10, 100, 1000, 10000])


def is_scalar(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell which values are allowed: 0 and the powers of ten up to 10,000, of either sign."""
    return np.asarray((abs(values) == _SCALAR_SIZES[:, None]).any(axis=0))


def scaled(values: NDArray[Any], scalars: NDArray[Any]) -> NDArray[np.float64]:
    """Apply scalars: a positive one multiplies, a negative one divides, and 0 or junk is 1.

    >>> scaled(np.array([55, 55, 55, 55]), np.array([-10, 10, 0, 7])).tolist()
    [5.5, 550.0, 55.0, 55.0]
    """
    if not scalars.any():
        return values.astype(np.float64)
    factors = np.where(is_scalar(scalars) & (scalars != 0), scalars, 1).astype(np.float64)
    return np.asarray(np.where(factors > 0, values * factors, values / -factors))


def nearest_whole(values: NDArray[Any]) -> NDArray[np.float64]:
    """Round with halves upwards, so that equal steps stay equal."""
    return np.asarray(np.floor(values + 0.5), np.float64)


def unscaled(values: NDArray[Any], scalars: NDArray[Any]) -> NDArray[np.float64]:
    """Return what must be stored, before rounding, for these scalars to give these values."""
    return scaled(values, -scalars)
