"""The list of trace file formats."""

from __future__ import annotations

from functools import cache
from importlib import import_module

from jobrunner.formats.base import TraceFormat

FORMAT_PACKAGES = ("usp", "su", "segy")
"""In the order of detection: a stray match is least likely in the first and most in the last."""


@cache
def format_named(name: str) -> TraceFormat:
    """Return the one object of a format, which its package defines as `format.FORMAT`."""
    format: TraceFormat = import_module(f"jobrunner.formats.{name}.format").FORMAT
    return format


def all_formats() -> list[TraceFormat]:
    """Return every format, in the order of detection."""
    return [format_named(name) for name in FORMAT_PACKAGES]
