"""IBM hexadecimal floats: a sign bit, 7 bits of exponent e and 24 of fraction m.

The value is ``m * 2 ** (4 * e - 280)``. Both directions are a chain of whole-array operations
on blocks that stay in the cache.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint32]

_BLOCK_SAMPLES = 2**18
_SIGN = np.uint32(0x8000_0000)
_LARGEST = 0x7FFF_FFFF


def decode_ibm(words: Words, out: NDArray[np.float32]) -> None:
    """Exact within float32's range, normalised or not. `words` may have either byte order.

    A word with its fraction masked off reads as the IEEE float ``±2 ** (2 * e - 127)``, so the
    value is m times that, times its magnitude, times ``2 ** -26``.
    """
    for rows, (bits, fraction) in _blocks(words.shape, scratch=2):
        values = out[rows]
        np.copyto(bits, words[rows])
        np.bitwise_and(bits, np.uint32(0x00FF_FFFF), out=fraction)
        np.copyto(values, fraction.view(np.int32), casting="unsafe")
        values *= np.float32(2.0**-26)
        bits &= np.uint32(0xFF00_0000)
        values *= bits.view(np.float32)
        bits &= ~_SIGN
        values *= bits.view(np.float32)


def encode_ibm(samples: NDArray[np.float32], out: Words) -> bool:
    """Round to nearest, ties to even. False if any sample was not finite and so was clipped.

    Write IEEE's exponent plus one as ``4 * q + r``. Then e is ``q + 33``, and m is the float
    that has the same digits and the exponent ``r + 147``.
    """
    finite = True
    for rows, (top, scaled, word) in _blocks(samples.shape, scratch=3):
        values = samples[rows]
        np.add(values.view(np.uint32), np.uint32(1 << 23), out=top)
        np.bitwise_and(top, np.uint32(0x01FF_FFFF), out=scaled)
        scaled += np.uint32(147 << 23)
        fraction = scaled.view(np.float32)
        np.rint(fraction, out=fraction)
        np.copyto(word.view(np.int32), fraction, casting="unsafe")
        np.right_shift(top.view(np.int32), 1, out=top.view(np.int32))
        top &= np.uint32(0xBF00_0000)  # the sign, and q
        word += top
        word += np.uint32(33 << 24)

        # That fails just where q is 0: for zero, for the tiniest numbers, infinity and NaN.
        top &= ~_SIGN
        if special := top.size - np.count_nonzero(top):
            zero = top == 0
            if np.count_nonzero(values == 0) == special:
                np.copyto(word, values.view(np.uint32), where=zero)
            else:
                word[zero] = _encode_slowly(values[zero])
                finite &= bool(np.isfinite(values).all())
        np.copyto(out[rows], word)
    return finite


def _encode_slowly(values: NDArray[np.float32]) -> Words:
    finite = np.isfinite(values)
    fraction, octave = np.frexp(abs(np.where(finite, values, 0)).astype(np.float64))
    exponent = -(-octave // 4)
    digits = np.rint(np.ldexp(fraction, 24 + octave - 4 * exponent)).astype(np.int64)
    size = np.where(finite, digits + ((exponent + 64) << 24) * (digits > 0), _LARGEST)
    return np.asarray(size.astype(np.uint32) | values.view(np.uint32) & _SIGN)


def _blocks(shape: tuple[int, ...], scratch: int) -> Iterator[tuple[slice, Words]]:
    """Runs of rows, each with so many scratch arrays of its shape."""
    traces, samples = shape
    step = max(1, min(traces, _BLOCK_SAMPLES // samples))
    arrays = np.empty((scratch, step, samples), np.uint32)
    for start in range(0, traces, step):
        yield slice(start, start + step), arrays[:, : traces - start]
