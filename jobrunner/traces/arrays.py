"""Names for the kinds of array that traces and steps pass about."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
Numbers = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

LARGEST_FLOAT = float(np.finfo(np.float32).max)
"""The most that a sample or a float header word can hold."""
