"""Time-offset functions, and the mute times between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from jobrunner.errors import ParameterError
from jobrunner.steps.base import Parameters, param
from jobrunner.traces.arrays import Floats

LARGEST = 1e9
"""The limit on times, offsets and multipliers, which keeps their products finite."""

_Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]


class MuteFunction(Parameters):
    """Mute times against offset, at one control record."""

    record: int = param(
        "Value of the key word at which it holds; a lone function needs none",
        0,
        ge=-(2**31),
        le=2**32,
    )
    offsets: tuple[_Number, ...] = param("Offsets of its points", unit="m or ft", min_length=1)
    times_ms: tuple[_Number, ...] = param("Mute time at each offset", unit="ms", min_length=1)

    @model_validator(mode="after")
    def _one_time_for_each_offset(self) -> Self:
        if len(self.offsets) != len(self.times_ms):
            counts = f"{len(self.offsets)} offsets and {len(self.times_ms)} times"
            raise ParameterError("times_ms", f"the function has {counts}; they go in pairs")
        seen: dict[float, float] = {}
        for index, (offset, time) in enumerate(self.points):
            if seen.setdefault(offset, time) != time:
                message = f"offset {offset:g} has two times, {seen[offset]:g} and {time:g} ms"
                raise ParameterError(("offsets", index), f"{message}; keep one")
        return self

    @property
    def points(self) -> list[tuple[float, float]]:
        """Each offset with its time."""
        return list(zip(self.offsets, self.times_ms, strict=True))

    @property
    def in_order(self) -> bool:
        """Whether the offsets only rise or only fall."""
        return sorted(self.offsets) in (list(self.offsets), list(self.offsets[::-1]))


class FunctionTable:
    """Interpolates mute times linearly in offset and in the key, and holds them beyond."""

    def __init__(self, functions: Sequence[MuteFunction]) -> None:
        ordered = sorted(functions, key=lambda function: function.record)
        points = [
            (index, *point)
            for index, function in enumerate(ordered)
            for point in sorted(set(function.points))
        ]
        owners, self._offsets, self._times_ms = np.array(points, np.float64).T
        self._keys = np.array([function.record for function in ordered], np.float64)
        self._first = np.searchsorted(owners, np.arange(len(ordered)), "left")
        self._last = np.searchsorted(owners, np.arange(len(ordered)), "right") - 1
        # Complex numbers sort by real part first, so one search finds any function's segment.
        self._places = owners + 1j * self._offsets

    def times_ms(self, keys: Floats, offsets: Floats) -> Floats:
        """Return the mute time for each trace's key and offset."""
        last = len(self._keys) - 1
        before = np.clip(np.searchsorted(self._keys, keys, "right") - 1, 0, last)
        after = np.minimum(before + 1, last)
        times = self._of_functions(before, offsets), self._of_functions(after, offsets)
        return _between(keys, self._keys[before], self._keys[after], *times)

    def _of_functions(self, functions: NDArray[np.intp], offsets: Floats) -> Floats:
        found = np.searchsorted(self._places, functions + 1j * offsets, "right") - 1
        left = np.maximum(found, self._first[functions])
        right = np.minimum(left + 1, self._last[functions])
        ends = self._offsets[left], self._offsets[right]
        return _between(offsets, *ends, self._times_ms[left], self._times_ms[right])


def _between(x: Floats, x0: Floats, x1: Floats, y0: Floats, y1: Floats) -> Floats:
    fraction = (np.clip(x, x0, x1) - x0) / np.where(x1 > x0, x1 - x0, 1)
    return np.asarray(y0 + fraction * (y1 - y0))
