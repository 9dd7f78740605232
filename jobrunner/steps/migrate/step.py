"""The migrate step."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import (
    Context,
    Overview,
    Purpose,
    Shape,
    Source,
    Stored,
    WholeStream,
    indexed_source,
    param,
)
from jobrunner.steps.common.velocities import TakesVelocities, VelocityField, speed_unit
from jobrunner.steps.migrate.lines import WORDS, StackLine, find_lines, stated_spacing
from jobrunner.steps.migrate.section import Migration
from jobrunner.traces.delays import spanning_axis
from jobrunner.traces.stream import Stream

_FARTHEST = 1e12
_SHARED_FROM_TRACES = 200


class Migrate(TakesVelocities):
    """Migrate a stacked 2D line in time: collapse diffractions, and move dips to their true place.

    This is a Kirchhoff migration. Each output sample sums the input along the diffraction curve of
    the rms velocity at that sample, so velocities may vary with time and along the line. They are
    given as for nmo. A reflector keeps its amplitude and phase.

    - Traces are placed by cdp, in whatever order they come. Missing and dead ones count as zeros,
      and so do NaN and infinity. Dead and auxiliary traces pass unchanged.
    - The spacing comes from the midpoints, or from the sources' and receivers' coordinates.
    - Where the curve is steep, the frequencies that would alias are left out.
    - The sum fades out over the last fifth of max_dip and of aperture.
    - Each inline of a cube is migrated by itself. That is not a 3D migration.
    """

    name = "migrate"
    listed_under = Purpose.IMAGING
    example = "migrate: {times_ms: [0, 2000], velocities: [2000, 3200], spacing: 10}"

    spacing: float | None = param(
        "Distance between neighbouring traces; default: from the headers",
        None,
        unit="m or ft",
        ge=1e-6,
        le=1e6,
    )
    aperture: float | None = param(
        "Farthest that energy is moved along the line; default: as far as max_dip takes it",
        None,
        unit="m or ft",
        gt=0,
        le=_FARTHEST,
    )
    max_dip: float = param("Steepest dip to image", 75.0, unit="degrees", ge=5, le=90)

    def plan(self, context: Context, *inputs: Stream) -> WholeStream:
        """Check the velocities. The line is laid out once the input is known."""
        (stream,) = inputs
        field = self.velocity_field(context, stream)
        output = stream.with_one_delay(spanning_axis(stream))
        return WholeStream(
            output=output,
            shape=Shape.same_traces(),
            words=(*WORDS, self.key),
            resume=partial(self._resume, field, stream, output),
            used={"unit of velocities": speed_unit(stream)},
        )

    def _resume(
        self, field: VelocityField, stream: Stream, output: Stream, stored: Stored, log: Log
    ) -> Source:
        lines = find_lines(stream, stored, log)
        spacing = self._spacing(stream, stored, lines, log)
        if self.aperture and self.aperture < 2 * spacing:
            message = f"{self.aperture:g} is under two traces of {spacing:g}; it is a distance"
            raise ParameterError("aperture", message)
        if lines:
            cdps = stored.columns[self.key][stored.live]
            field.warn_of_cdps(self.key, cdps.min(), cdps.max(), log)
        migration = Migration(
            stored,
            lines,
            stream.axis,
            output.axis,
            field,
            self.key,
            spacing,
            self.aperture or _FARTHEST,
            self.max_dip,
        )
        batches = max(len(stored) / migration.image_traces, 1 + (len(stored) > _SHARED_FROM_TRACES))
        source = indexed_source(
            output,
            stored.sizes,
            migration.migrated,
            grid=stream.outline.grid,
            batch_traces=max(math.ceil(len(stored) / math.ceil(batches)), 1),
        )
        overview = Overview(lambda columns: [field.chart(output)])
        return replace(source, used={"spacing": spacing}, overview=overview)

    def _spacing(self, stream: Stream, stored: Stored, lines: list[StackLine], log: Log) -> float:
        longest = max(lines, key=lambda line: len(line.rows), default=None)
        if longest is None or len(longest.rows) == 1:
            way_out = "a stack has one trace for each CDP, so check that cdp is set"
            raise ParameterError((), f"there are not two live traces in a line; {way_out}")
        stated, unit = stated_spacing(stream, stored, longest), stream.length_unit or "m or ft"
        if self.spacing is not None:
            if stated and not math.isclose(stated, self.spacing, rel_tol=0.1):
                log.warn(f"spacing is {self.spacing:g}, but the headers give {stated:g} {unit}")
            return self.spacing
        if stated is None:
            raise ParameterError(
                "spacing",
                f"the headers give no distance between the traces; give spacing, in {unit}, which "
                "is usually half the receiver interval",
            )
        return stated
