"""Plain-text tables and counts."""

from __future__ import annotations

from collections.abc import Container, Sequence


def table(rows: Sequence[Sequence[str]], right: Container[int] = ()) -> list[str]:
    """Lines in which each column is as wide as its widest cell. Those in `right` align right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "   ".join(
            cell.rjust(width) if column in right else cell.ljust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def counted(number: int, noun: str) -> str:
    """
    >>> counted(1, "record"), counted(1200, "trace")
    ('1 record', '1,200 traces')
    """
    return f"{number:,} {noun}{'s' * (number != 1)}"


def byte_size(size: float) -> str:
    """
    >>> byte_size(829_440), byte_size(12)
    ('829.4 kB', '12 bytes')
    """
    for power, unit in ((12, "TB"), (9, "GB"), (6, "MB"), (3, "kB")):
        if size >= 10**power:
            return f"{size / 10**power:.1f} {unit}"
    return f"{size:.0f} bytes"
