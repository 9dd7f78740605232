"""Whole batches of samples to and from IBM floats, which `traces.ibm_floats` describes.

Each direction is one formula, which NumPy applies to arrays and a kernel to single samples.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from jobrunner.dsp.compiled import Kernel, choice
from jobrunner.dsp.pieces import pieces
from jobrunner.traces.arrays import Samples
from jobrunner.traces.ibm_floats import from_ibm, to_ibm

Words = NDArray[np.uint32]
_Flag = NDArray[np.int32]

_SIGN = 0x8000_0000
_LARGEST = 0x7FFF_FFFF


def decode_ibm(words: Words, out: Samples) -> None:
    """Exact within float32's range, normalised or not. `words` may have either byte order."""
    if choice.is_kernel(words.size) and _is_in_rows(words):
        inexact = np.zeros(1, np.int32)
        _decode(*_in_place(words), out, inexact)
        if not inexact[0]:
            return
    for rows in pieces(*words.shape):
        out[rows] = from_ibm(words[rows].astype(np.uint32))  # which signals over- and underflow


def encode_ibm(samples: Samples, out: Words) -> bool:
    """Round to nearest, ties to even. False if any sample was not finite and so was clipped."""
    bits = samples.view(np.uint32)
    if choice.is_kernel(bits.size) and _is_in_rows(out):
        has_extremes = np.zeros(1, np.int32)
        _encode(bits, *_in_place(out), has_extremes)
        if not has_extremes[0]:
            return True
    for rows in pieces(*bits.shape):
        words, extreme = _word_of(bits[rows]), _is_extreme(bits[rows])
        if extreme.any():
            words[extreme] = _encode_extremes(samples[rows][extreme])
        out[rows] = words
    return bool(np.isfinite(samples).all())


def _word_of(bits: Any) -> Any:
    """Encode the bits of an IEEE float that is not extreme.

    Write its exponent plus one as ``4 * q + r``. Then e is ``q + 33``, and m is its 24 binary
    digits with the last ``3 - r`` rounded off. A zero has a q of 0.
    """
    exponent = (bits >> 23) + 1
    q, dropped = exponent >> 2 & 0x3F, 3 - (exponent & 3)
    digits = bits & 0x7F_FFFF | 0x80_0000
    nearly_half = ((1 << dropped) - 1 + (digits >> dropped & 1)) >> 1
    return bits & _SIGN | (((q + 33) << 24) + ((digits + nearly_half) >> dropped)) * (q != 0)


def _is_extreme(bits: Any) -> Any:
    """Tell the other floats whose q is 0: the tiniest numbers, infinity and NaN."""
    return ((bits + (1 << 23)) & 0x7E00_0000 == 0) & (bits & _LARGEST != 0)


def _is_in_rows(words: Words) -> bool:
    return bool(
        words.size and words.flags.aligned and words.strides[0] > 0 and words.strides[1] == 4
    )


def _in_place(words: Words) -> tuple[Words, int, bool]:
    """Give the words with the headers between them, a row's step, and whether bytes are swapped."""
    step = words.strides[0] // 4
    length = (len(words) - 1) * step + words.shape[1]
    return as_strided(words.view(np.uint32), (length,), (4,)), step, not words.dtype.isnative


def _swapped(word: Any) -> Any:
    return np.uint32(word >> 24 | word >> 8 & 0xFF00 | word << 8 & 0xFF_0000 | word << 24)


@Kernel
def _decode(words: Words, step: int, swap: bool, samples: Samples, inexact: _Flag) -> None:
    found = False
    for row in range(len(samples)):
        stored = words[row * step :]
        for time in range(samples.shape[1]):
            value = from_ibm(_swapped(stored[time]) if swap else stored[time])
            samples[row, time] = value
            found |= np.float32(value) != value
    inexact[0] = found


@Kernel
def _encode(bits: Words, words: Words, step: int, swap: bool, has_extremes: _Flag) -> None:
    found = False
    for row in range(len(bits)):
        stored = words[row * step :]
        for time in range(bits.shape[1]):
            word = np.uint32(_word_of(bits[row, time]))
            stored[time] = _swapped(word) if swap else word
            found |= _is_extreme(bits[row, time])
    has_extremes[0] = found


def _encode_extremes(values: Samples) -> NDArray[np.int64]:
    finite = np.isfinite(values)
    return np.where(finite, to_ibm(np.where(finite, values, 0)), values.view(np.uint32) | _LARGEST)
