"""Counts and sizes, as messages and listings spell them."""

from __future__ import annotations


def plural(noun: str, number: int) -> str:
    """Return the form of a noun that goes with a number."""
    return noun if number == 1 else f"{noun}s"


def counted(number: int, noun: str) -> str:
    """Write a number with its noun.

    >>> counted(1, "record"), counted(1200, "trace")
    ('1 record', '1,200 traces')
    """
    return f"{number:,} {plural(noun, number)}"


def byte_size(size: float) -> str:
    """Write a size in the unit that suits it.

    >>> byte_size(829_440), byte_size(12)
    ('829.4 kB', '12 bytes')
    """
    for power, unit in ((12, "TB"), (9, "GB"), (6, "MB"), (3, "kB")):
        if size >= 10**power:
            return f"{size / 10**power:.1f} {unit}"
    return f"{size:.0f} bytes"
