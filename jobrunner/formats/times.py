"""The time axis as the trace headers of SEG-Y and SU state it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import StartjobError
from jobrunner.formats.fields import Octets, field_view, is_scalar, scaled
from jobrunner.traces.layout import FORMAT_NAMES, ByteOrder, Format
from jobrunner.traces.words import SEGY_HEADER_BYTES, SEGY_SLOTS

Times = NDArray[np.float64]

_SCALARS = (0, -10, -100, -1000, -10000, 10, 100, 1000, 10000)
_ROUNDING = 1e-6


def delays_ms(raw: Octets, order: ByteOrder, scales_times: bool) -> Times:
    delays = field_view(raw, SEGY_SLOTS["delrt"], order)
    if scales_times:
        return scaled(delays, field_view(raw, SEGY_SLOTS["sctrh"], order))
    return delays.astype(np.float64)


def stated_axis(
    header: bytes, order: ByteOrder, scales_times: bool = False
) -> tuple[int, int, float]:
    """One trace header's sample count, interval in microseconds and delay in ms."""
    raw = np.frombuffer(header.ljust(SEGY_HEADER_BYTES, b"\0"), np.uint8)[None]
    samples, interval_us = (int(field_view(raw, SEGY_SLOTS[w], order)[0]) for w in ("ns", "dt"))
    return samples, interval_us, float(delays_ms(raw, order, scales_times)[0])


def is_whole_microseconds(interval_ms: float) -> bool:
    return math.isclose(interval_ms * 1000, round(interval_ms * 1000), rel_tol=1e-9)


def delay_words(delays: Times, preferred: NDArray[np.int64], format: Format) -> tuple[Times, Times]:
    """The values of delrt and its scalar. SU has no scalar.

    The scalar covers statics and mute times too, so a trace keeps its `preferred` one if it can.
    """
    words, scalars = np.zeros(len(delays)), np.zeros(len(delays))
    waiting = np.ones(len(delays), bool)
    own = np.where(is_scalar(preferred), preferred, 0)
    for choice in (own, *_SCALARS) if format == "segy" else (0,):
        scalar = np.broadcast_to(choice, len(delays))
        exact = scaled(delays, -scalar)
        whole = np.rint(exact)
        fits = waiting & (abs(exact - whole) < _ROUNDING) & (whole >= -(2**15)) & (whole < 2**15)
        words[fits], scalars[fits] = whole[fits], scalar[fits]
        waiting &= ~fits
        if not waiting.any():
            return words, scalars
    holds = "whole ms up to 32767" if format == "su" else "up to 32767 times a power of ten"
    raise StartjobError(
        f"{FORMAT_NAMES[format]} cannot hold a delay of {delays[waiting][0]:.9g} ms: its word "
        f"(delrt) takes {holds}; write USP instead, or start the traces at a rounder time"
    )
