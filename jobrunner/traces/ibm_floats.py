"""IBM hexadecimal floats: a sign bit, 7 bits of exponent e and 24 of fraction m.

The value is ``m * 2 ** (4 * e - 280)``. Header words and samples are stored alike.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray


def from_ibm(word: Any) -> Any:
    """Give the exact float64 of an array of words or, in a kernel, of one word."""
    top = np.int64(word >> 24)
    # The bits of ±2 ** (4 * e - 280); unlike ldexp, this runs on vector registers.
    scale = np.int64((top >> 7) << 63 | (4 * (top & 0x7F) - 280 + 1023) << 52)
    return np.int32(word & 0xFF_FFFF) * scale.view(np.float64)


def to_ibm(values: NDArray[Any]) -> NDArray[np.int64]:
    """Give the nearest words to finite values, taken as float32. Ties go to even."""
    size = np.abs(values).astype(np.float32).astype(np.float64)
    power = -(-np.frexp(size)[1].astype(np.int64) // 4)
    digits = np.rint(np.ldexp(size, 24 - 4 * power)).astype(np.int64)
    return np.where(digits, (values < 0).astype(np.int64) << 31 | (power + 64) << 24 | digits, 0)
