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
_OCTAVE = 1 << 23
"""Added to an IEEE float's bits, it doubles the value."""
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
    for rows, (size, exponent, scaled, word) in _blocks(samples.shape, scratch=4):
        bits = samples[rows].view(np.uint32)
        np.bitwise_and(bits, ~_SIGN, out=size)
        # IEEE's exponent E gives e = (E + 133) // 4, and m is the size times 2 ** (280 - 4 * e).
        np.add(size, np.uint32(133 * _OCTAVE), out=exponent)
        exponent &= np.uint32(0xFE00_0000)
        np.subtract(size, exponent, out=scaled)
        scaled += np.uint32(280 * _OCTAVE)
        fraction = scaled.view(np.float32)
        np.rint(fraction, out=fraction)
        np.copyto(word.view(np.int32), fraction, casting="unsafe")
        exponent >>= np.uint32(1)
        word += exponent

        # Negated, zero stays zero and any other size wraps round to above every word.
        negated = np.negative(size, out=scaled)
        np.minimum(word, negated, out=word)
        if size.max() >= _IEEE_INFINITY or negated.max() > 2**32 - _OCTAVE:
            finite &= _mend_extremes(samples[rows], size, word)
        np.bitwise_and(bits, _SIGN, out=size)
        word |= size
        np.copyto(out[rows], word)
    return finite


def _mend_extremes(samples: NDArray[np.float32], size: Words, word: Words) -> bool:
    subnormal, not_finite = (size > 0) & (size < _OCTAVE), size >= _IEEE_INFINITY
    fraction, octave = np.frexp(np.abs(samples[subnormal]).astype(np.float64))
    exponent = -(-octave // 4)
    digits = np.rint(np.ldexp(fraction, 24 + octave - 4 * exponent))
    word[subnormal] = digits.astype(np.int64) + ((exponent + 64) << 24)
    word[not_finite] = _IBM_LARGEST
    return not not_finite.any()


def _blocks(shape: tuple[int, ...], scratch: int) -> Iterator[tuple[slice, Words]]:
    """Runs of rows, each with so many scratch arrays of its shape."""
    traces, samples = shape
    step = max(1, min(traces, _BLOCK_SAMPLES // samples))
    arrays = np.empty((scratch, step, samples), np.uint32)
    for start in range(0, traces, step):
        yield slice(start, start + step), arrays[:, : traces - start]
