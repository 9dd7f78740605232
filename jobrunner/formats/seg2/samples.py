"""SEG-2's five ways of storing samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jobrunner.formats.options import parse_sample_format
from jobrunner.formats.samples import SampleFormat
from jobrunner.traces.slot import ByteOrder, order_mark

_PACKED = 3
SAMPLE_CODES = {
    1: parse_sample_format("int16"),
    2: parse_sample_format("int32"),
    _PACKED: SampleFormat(0, "20-bit float", "i", 2),
    4: parse_sample_format("ieee"),
    5: parse_sample_format("float64"),
}

_GROUP_SAMPLES, _GROUP_WORDS = 4, 5
_EXPONENT_SHIFTS = np.array([0, 4, 8, 12])


def stored_bytes(code: int, samples: int) -> int:
    """Return how many bytes so many samples take."""
    if code == _PACKED:
        return -(-samples // _GROUP_SAMPLES) * _GROUP_WORDS * 2
    return samples * SAMPLE_CODES[code].size


def stored_values(data: bytes, code: int, order: ByteOrder) -> NDArray[Any]:
    """Return a trace's samples before descaling. The 20-bit floats come in whole groups of four.

    A group is a word of four exponents of two, the first sample's in its lowest bits, and then
    four integers in one's complement.

    >>> group = np.array([0x3210, 5, 5, ~5, 5], "<i2").tobytes()
    >>> stored_values(group, 3, "little").tolist()
    [5, 10, -20, 40]
    """
    format = SAMPLE_CODES[code]
    words = np.frombuffer(data, f"{order_mark(order)}{format.kind}{format.size}")
    if code != _PACKED:
        return words
    groups = words.reshape(-1, _GROUP_WORDS)
    exponents = groups[:, :1] >> _EXPONENT_SHIFTS & 0xF
    integers = groups[:, 1:].astype(np.int64)
    return np.asarray((integers + (integers < 0)) << exponents).reshape(-1)
