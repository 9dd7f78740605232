"""The `Transform` of plug-ins, which may declare no shape, as none could in release 0.1.0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from jobrunner.steps.base.plans import Transform
from jobrunner.steps.base.shapes import Shape
from jobrunner.traces.stream import DerivedOutline, Outline, Stream


@dataclass(frozen=True)
class Undeclared(Shape):
    """The shape of a plug-in that declares none. The engine counts whatever comes out.

    Later steps are promised no record sizes. Workers do share the job, in the hope that each
    record gives one; if the counts show otherwise, it runs again in one piece.
    """

    hoped_for: Callable[[int], int] | None = None

    def records_out(self, records: int, group: int) -> int:
        return self.hoped_for(records) if self.hoped_for else records

    def describe(self, output: Stream, before: Outline, group: int) -> Stream:
        if self.hoped_for:
            return replace(output.with_other_traces(), outline=DerivedOutline())
        return replace(output, outline=DerivedOutline(grid=before.grid))


@dataclass(frozen=True, kw_only=True, init=False)
class PlugInTransform(Transform):
    """Takes traces and gives traces. Give it a `shape`, so that later steps know what to expect."""

    def __init__(
        self,
        *,
        shape: Shape | None = None,
        records_out: Callable[[int], int] | None = None,
        keeps_shape: bool = False,
        unsplittable: str | None = None,
        **plan: Any,
    ) -> None:
        """Take a `shape`, or 0.1.0's `records_out`, `keeps_shape` and `unsplittable`."""
        shape = Shape.regrouped() if unsplittable else shape or Undeclared(records_out)
        Transform.__init__(self, shape=shape, **plan)
