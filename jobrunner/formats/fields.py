"""Header bytes as NumPy sees them: words in and out, byte order, and SEG-Y's scalars."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.layout import ByteOrder, Format, Layout, order_mark
from jobrunner.traces.words import SEGY_SLOTS, USP_SLOTS, Slot

Octets = NDArray[np.uint8]

_SCALAR_SIZES = np.array([0, 1, 10, 100, 1000, 10000])
_SU_SHORTS = range(208, 232, 2)


def field_view(raw: Octets, slot: Slot, order: ByteOrder) -> NDArray[Any]:
    """One word of each header, in place."""
    return raw[:, slot.span].view(order_mark(order) + slot.type)[:, 0]


class Misfit(NamedTuple):
    """The first value that is outside a word's range."""

    row: int
    value: float
    low: float
    high: float


def store(raw: Octets, slot: Slot, order: ByteOrder, values: NDArray[Any]) -> Misfit | None:
    """Set one word of each header, unless a value does not fit."""
    if slot.type == "f4":
        high = float(np.finfo(np.float32).max)
        low, outside = -high, np.isfinite(values) & (abs(values) > high)
    else:
        values = np.rint(values) if values.dtype.kind == "f" else values
        low, high = np.iinfo(slot.type).min, np.iinfo(slot.type).max
        outside = ~((values >= low) & (values <= high))
    if outside.any():
        row = int(outside.argmax())
        return Misfit(row, float(values[row]), low, high)
    field_view(raw, slot, order)[:] = values
    return None


@cache
def fields(format: Format) -> tuple[tuple[str, Slot], ...]:
    """Named slots that cover each byte of a trace header once."""
    if format == "usp":
        named = [(word, slot) for word, slot in USP_SLOTS.items() if not word.startswith("TVP")]
        named += [("TiLiIx", Slot(offset, "i2")) for offset in range(90, 100, 2)]
    else:
        named = [(word, slot) for word, slot in SEGY_SLOTS.items() if not word.startswith("uint")]
        named.append(("239:i2", Slot(238, "i2")))
    return tuple(sorted(named, key=lambda entry: entry[1].offset))


def swapping(layout: Layout, *, split_floats: bool = True) -> NDArray[np.intp]:
    """The order in which to take a header's bytes to change its byte order.

    Little-endian USP mostly has `split_floats`: each is two 16-bit words, high half first.
    """
    slots = [slot for _, slot in fields(layout.format)]
    if layout.format == "usp":
        slots = slots[:-1]  # two characters
        if split_floats:
            slots += [slot for word, slot in USP_SLOTS.items() if word.startswith("TVP")]
    elif layout.format == "su":
        slots += [Slot(200, "f4")] * ("scalsp" in layout.private)
        slots += [Slot(offset, "i2") for offset in _SU_SHORTS]
    order = np.arange(layout.size)
    for slot in [*slots, *layout.mapped.values()]:
        # A word that lies across an earlier one undoes that one's swap.
        undone = (order >= slot.offset) & (order < slot.span.stop)
        order[undone] = np.flatnonzero(undone)
        order[slot.span] = np.arange(layout.size)[slot.span][::-1]
    return order


def is_scalar(values: NDArray[Any]) -> NDArray[np.bool_]:
    """SEG-Y allows 0 and the powers of ten up to 10,000, of either sign."""
    return np.asarray((abs(values) == _SCALAR_SIZES[:, None]).any(axis=0))


def scaled(values: NDArray[Any], scalars: NDArray[Any]) -> NDArray[np.float64]:
    """A positive scalar multiplies and a negative one divides; 0 and junk count as 1."""
    if not scalars.any():
        return values.astype(np.float64)
    factors = np.where(is_scalar(scalars) & (scalars != 0), scalars, 1).astype(np.float64)
    return np.asarray(np.where(factors > 0, values * factors, values / -factors))
