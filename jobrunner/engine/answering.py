"""Frees the description of a stream from the file that it was read from."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

from jobrunner.errors import StartjobError
from jobrunner.steps.base.shapes import PerRecord, Shape, ShapedOutline
from jobrunner.traces.stream import DerivedOutline, Origin, Stream


def answered(value: Any) -> Any:
    """Answer now all that a stream finds out on demand, while its file is at hand."""
    if isinstance(value, Stream | Origin):
        return replace(value, **{f.name: answered(getattr(value, f.name)) for f in fields(value)})
    if isinstance(value, ShapedOutline) and _is_plain(value.shape):
        return replace(value, before=answered(value.before))  # wfilter looks behind swt1d's
    if hasattr(value, "sizes"):
        return DerivedOutline(answered(value.sizes), answered(value.grid))
    if not callable(value):
        return value
    answer = None
    with suppress(StartjobError):  # a pipe cannot be asked again
        answer = value()
    return lambda: answer


def _is_plain(shape: Shape) -> bool:
    """Tell a shape that is only numbers from one that asks its step."""
    return isinstance(shape, PerRecord) and shape == Shape.per_record(shape.records, shape.traces)
