"""Traces with no file header whose samples are integers, as PASSCAL's recorders write them."""

from __future__ import annotations

import struct
from dataclasses import replace

import numpy as np

from jobrunner.files.input import Input
from jobrunner.formats.framing import MAX_SAMPLES, Framing
from jobrunner.formats.samples import SAMPLE_FORMATS
from jobrunner.traces.slot import ByteOrder, order_mark
from jobrunner.traces.words import SEGY_HEADER_BYTES

# From byte 201: the interval in full, the kind of integer, and the count of samples in full.
_PASSCAL_WORDS = "200xih22xi"
_INTEGERS = {0: SAMPLE_FORMATS[3], 1: SAMPLE_FORMATS[2]}
_SEE_THE_LONG_INTERVAL = 1
_BYTES_TRIED = 2**20
_LARGEST_COUNT = 2**28
_NOT_NUMBERS = (0xFFC0_0000 - 2**32, 0xFF80_0000 - 2**32, -1)
"""The usual NaNs, and minus infinity, which floats may well be full of."""


def passcal_framing(input: Input, as_floats: Framing, header: bytes) -> Framing | None:
    """Return the framing that PASSCAL's words state, if the file bears them out."""
    _, kind, long_count = _passcal_words(header, as_floats.byte_order)
    if kind not in _INTEGERS:
        return None
    short = as_floats.samples
    in_full = short <= long_count <= MAX_SAMPLES and (
        long_count % 2**16 == short or short in (2**15 - 1, 2**16 - 1)
    )
    framing = replace(
        as_floats, sample_format=_INTEGERS[kind], samples=long_count if in_full else short
    )
    if framing.sample_format.size == 4:
        return framing if holds_integers(input, framing) else None
    return framing if in_full and input.size in (None, framing.stride) else None


def passcal_interval_us(header: bytes, order: ByteOrder, stated_us: int) -> int:
    """Return the interval, which PASSCAL keeps apart if it is too long for the usual word."""
    long_us = _passcal_words(header, order)[0]
    return long_us if stated_us == _SEE_THE_LONG_INTERVAL and long_us > 0 else stated_us


def holds_integers(input: Input, framing: Framing) -> bool:
    """Tell whether the first four-byte samples are all under 1e-28 or wild, taken as floats."""
    data = input.peek(0, _BYTES_TRIED)
    words = np.frombuffer(data, order_mark(framing.byte_order) + "i4", len(data) // 4)
    # A look at a few settles it for nearly every file of floats.
    if np.any(words[SEGY_HEADER_BYTES // 4 : framing.stride // 4] >= _LARGEST_COUNT):
        return False
    words = words[np.arange(len(words)) * 4 % framing.stride >= SEGY_HEADER_BYTES]
    small = (words > -_LARGEST_COUNT) & (words < _LARGEST_COUNT)
    return bool(small.all() and not np.isin(words, (0, *_NOT_NUMBERS)).all())


def _passcal_words(header: bytes, order: ByteOrder) -> tuple[int, int, int]:
    interval_us, kind, samples = struct.unpack_from(order_mark(order) + _PASSCAL_WORDS, header)
    return interval_us, kind, samples
