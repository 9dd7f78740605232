"""IBM hexadecimal floats: a sign bit, 7 bits of exponent e and 24 of fraction m.

The value is ``m * 2 ** (4 * e - 280)``. Both directions are a chain of whole-array operations
on blocks that stay in the cache, several times faster than `numpy.ldexp` or a table.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint32]

_BLOCK_SAMPLES = 2**16
_SIGN = np.uint32(0x8000_0000)
_IBM_LARGEST = 0x7FFF_FFFF
_IEEE_ONE_OCTAVE = 1 << 23
_IEEE_INFINITY = 0x7F80_0000


def decode_ibm(words: Words, out: NDArray[np.float32]) -> None:
    """Exact within float32's range, normalised or not. `words` may have either byte order.

    A word with its fraction masked off reads as the IEEE float ``±2 ** (2 * e - 127)``, so the
    value is m times that, times its magnitude, times ``2 ** -26``.
    """
    for rows, (bits, fraction) in _blocks(words.shape, scratch=2):
        values = out[rows]
        np.copyto(bits, words[rows])
        np.bitwise_and(bits, 0x00FF_FFFF, out=fraction)
        np.copyto(values, fraction.view(np.int32), casting="unsafe")
        values *= np.float32(2.0**-26)
        bits &= np.uint32(0xFF00_0000)
        values *= bits.view(np.float32)
        bits &= ~_SIGN
        values *= bits.view(np.float32)


def encode_ibm(samples: NDArray[np.float32], out: Words) -> bool:
    """Round to nearest, ties to even. False if any sample was not finite and so was clipped."""
    finite = True
    for rows, (size, exponent, word) in _blocks(samples.shape, scratch=3):
        bits = samples[rows].view(np.uint32)
        np.bitwise_and(bits, ~_SIGN, out=size)
        # IEEE's exponent, less its remainder by 4, becomes IBM's. What is left of the number
        # is moved to between 2 ** 20 and 2 ** 24, where its nearest integer is the fraction.
        np.add(size, _IEEE_ONE_OCTAVE, out=exponent)
        exponent &= np.uint32(0x7E00_0000)
        np.subtract(size, exponent, out=word)
        word += np.uint32(148 * _IEEE_ONE_OCTAVE)
        fraction = word.view(np.float32)
        np.rint(fraction, out=fraction)
        exponent >>= np.uint32(1)
        exponent += np.uint32(33 << 24)
        np.copyto(word.view(np.int32), fraction, casting="unsafe")
        word += exponent

        largest = size.max()
        size -= np.uint32(1)  # zero wraps round to the top
        if largest >= _IEEE_INFINITY or size.min() < _IEEE_ONE_OCTAVE - 1:
            finite &= bool(largest < _IEEE_INFINITY)
            _mend_extremes(samples[rows], size + np.uint32(1), word)
        np.invert(size, out=size)
        np.minimum(word, size, out=word, where=size == 0)
        np.bitwise_and(bits, _SIGN, out=size)
        word |= size
        np.copyto(out[rows], word)
    return finite


def _mend_extremes(samples: NDArray[np.float32], size: Words, word: Words) -> None:
    subnormal = (size > 0) & (size < _IEEE_ONE_OCTAVE)
    fraction, octave = np.frexp(np.abs(samples[subnormal]).astype(np.float64))
    exponent = -(-octave // 4)
    digits = np.rint(np.ldexp(fraction, 24 + octave - 4 * exponent))
    word[subnormal] = digits.astype(np.int64) + ((exponent + 64) << 24)
    word[size >= _IEEE_INFINITY] = _IBM_LARGEST


def _blocks(shape: tuple[int, ...], scratch: int) -> Iterator[tuple[slice, Words]]:
    """Runs of rows, each with so many scratch arrays of its shape."""
    traces, samples = shape
    step = max(1, min(traces, _BLOCK_SAMPLES // samples))
    arrays = np.empty((scratch, step, samples), np.uint32)
    for start in range(0, traces, step):
        yield slice(start, start + step), arrays[:, : traces - start]
