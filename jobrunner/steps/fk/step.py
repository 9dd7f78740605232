"""The fk step: its help, its parameters and its plan."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from jobrunner.dsp.fk_plane import fk_plane
from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import Context, Heatmap, Line, Purpose, Step, Transform, View, param
from jobrunner.steps.common.offsets import starts_without_offsets
from jobrunner.steps.common.selection import RecordRange
from jobrunner.steps.fk.fan import RejectedFan
from jobrunner.steps.fk.stretches import NO_SPACING, Stretch, stretches_of
from jobrunner.traces.record import Record
from jobrunner.traces.stream import Stream

_Velocity = Annotated[float, Field(ge=0, le=1e12)]

_FEWEST_TRACES = 4
_SLOWEST = 20
"""In m/s or ft/s. A fan whose fast edge is slower was given in km/s."""


class Fk(Step, RecordRange):
    """Take out a fan of apparent velocities, in the frequency-wavenumber plane.

    Everything between the two velocities goes, whichever way it dips; a slow edge of 0 takes out
    all that is slower than the fast one. The soft edges lie outside the fan. Nothing wraps round
    in time or across the traces, and level events keep their amplitude to the ends of the line.

    Traces are placed by their offsets, in any order. Uneven offsets and gaps of up to three dead
    traces are interpolated across. A wider gap, or one at the source, parts the line, and so do
    the cables of a 3D shot. With spacing, the traces are taken to be that far apart as they come,
    which suits a stacked section.

    Noise of velocity v aliases above v / (2 x spacing) Hz, and then leaves the fan; the listing
    gives that frequency. The filter smears a loud trace over its neighbours, so balance raw shots
    first. Dead and auxiliary traces, a top mute, NaN and infinity stay as they are.
    """

    name = "fk"
    listed_under = Purpose.NOISE
    example = "fk: {reject: [300, 1400]}"
    shorthand = "reject"
    domains = ("time",)

    reject: tuple[_Velocity, _Velocity] = param(
        "The slowest and the fastest apparent velocity to take out", unit="m/s or ft/s"
    )
    spacing: float | None = param(
        "Distance between traces; default: from the offsets",
        None,
        unit="m or ft",
        ge=1e-6,
        le=1e9,
    )
    taper_percent: float = param(
        "How far beyond the fan's velocities its soft edges reach", 30.0, ge=1, le=1000
    )

    @model_validator(mode="after")
    def _fan_is_plausible(self) -> Self:
        if self.reject[0] == self.reject[1]:
            raise ParameterError("reject", "the fan has no width; give two different velocities")
        if max(self.reject) < _SLOWEST:
            message = "these look like km/s or slopes; give velocities in m/s or ft/s"
            raise ParameterError("reject", message)
        return self

    @property
    def fan(self) -> RejectedFan:
        """Give the filter that the parameters describe."""
        return RejectedFan(min(self.reject), max(self.reject), 1 + self.taper_percent / 100)

    def plan(self, context: Context, *inputs: Stream) -> Transform:
        """Check that the traces can be placed, and filter one whole record at a time."""
        (stream,) = inputs
        if not self.spacing and not stream.holds("DstSgn"):
            raise ParameterError("spacing", "the input holds no offsets; give spacing")
        if not self.spacing and self.first_record == 1 and starts_without_offsets(stream):
            raise ParameterError("spacing", NO_SPACING)
        fan, unit = self.fan, f" {stream.length_unit}/s" if stream.length_unit else ""
        passed = f"above {fan.fast * fan.taper:.5g}{unit}"
        passed += f", and below {fan.slow / fan.taper:.5g}{unit}" if fan.slow else ""
        return Transform(
            output=stream,
            apply=partial(self._apply, stream),
            sees="record",
            copies=15,
            used={"passed whole": passed},
            views=partial(self._views, stream),
        )

    def _apply(self, stream: Stream, record: Record, log: Log) -> Record:
        if not self.selects_records(record.number):
            return record
        given, filtered = _finite(record), record.samples.copy()
        changes = np.logical_or.accumulate(given != 0, axis=1) & np.isfinite(record.samples)
        largest, stretches = np.finfo(np.float32).max, self._stretches(record, given, log)
        for each in stretches:
            starts_ms, interval_ms = record.delay_shifts_ms[each.rows], stream.axis.interval_ms
            noise = self.fan.rejected(
                given[each.rows], each.positions, starts_ms, interval_ms, each.spacing
            )
            kept = np.clip(given[each.rows] - noise, -largest, largest)
            filtered[each.rows] = np.where(changes[each.rows], kept, filtered[each.rows])
        result = record.with_samples(filtered)
        if stretches:
            drop = 10 * np.log10(
                np.square(given).sum() / (np.square(_finite(result)).sum() + 1e-99)
            )
            self._report(record.number, stretches, float(drop), log)
        return result

    def _stretches(self, record: Record, given: NDArray[np.float64], log: Log) -> list[Stretch]:
        found = list(stretches_of(record, np.count_nonzero(given, axis=1) > 0, self.spacing))
        long = [each for each in found if min(each.places, len(each.rows)) >= _FEWEST_TRACES]
        if len(long) < len(found):
            log.count(
                "traces too isolated to filter", sum(len(e.rows) for e in found if e not in long)
            )
            log.warn(
                f"fewer than {_FEWEST_TRACES} live traces in a row pass unchanged; "
                "check the offsets, and the key that parts the records",
                record.number,
            )
        return long

    def _report(self, number: int, stretches: list[Stretch], drop: float, log: Log) -> None:
        log.count("records filtered")
        log.extent("energy drop, dB", round(drop, 2), round(drop, 2))
        for spacing in {each.spacing for each in stretches}:
            log.extent("trace spacing", round(spacing, 3), round(spacing, 3))
            for edge, velocity in (("slow", self.fan.slow), ("fast", self.fan.fast)):
                if hertz := round(velocity / (2 * spacing), 1):
                    log.extent(f"the {edge} edge aliases above, Hz", hertz, hertz)
        if self.verbose:
            spans = ", ".join(f"{e.rows[0] + 1} to {e.rows[-1] + 1}" for e in stretches)
            log.line(f"record {number}: traces {spans}; energy falls by {drop:.2f} dB")

    def _views(self, stream: Stream, record: Record) -> list[View]:
        stretches = self._stretches(record, _finite(record), Log())
        if not stretches or not self.selects_records(record.number):
            return []
        longest = max(stretches, key=lambda each: len(each.rows))
        after = self._apply(stream, record, Log())
        return list(self._planes(stream, longest, _finite(record), _finite(after)))

    def _planes(
        self, stream: Stream, stretch: Stretch, *before_and_after: NDArray[np.float64]
    ) -> Iterator[View]:
        places = np.rint((stretch.positions - stretch.positions[0]) / stretch.spacing).astype(int)
        unit = stream.length_unit or "m or ft"
        traces = f"traces {stretch.rows.min() + 1} to {stretch.rows.max() + 1}"
        for when, samples in zip(("before", "after"), before_and_after, strict=True):
            even = np.zeros((places[-1] + 1, samples.shape[1]))
            even[places] = samples[stretch.rows]
            k, hertz, decibels = fk_plane(even, stream.axis.interval_ms, stretch.spacing)
            ends = np.array([k[0], 0, k[-1]])
            edges = [
                Line(f"{v:g} {unit}/s", ends, v * np.abs(ends)) for v in sorted(self.reject) if v
            ]
            x_label = f"wavenumber (cycles per {unit})"
            yield Heatmap(
                f"f-k plane {when}, {traces}",
                x_label,
                "frequency (Hz)",
                decibels,
                k,
                hertz,
                edges,
                limits=(-50, 0),
                key_label="dB below the peak",
            )


def _finite(record: Record) -> NDArray[np.float64]:
    """Give the live traces' samples, with zeros for the other traces, NaN and infinity."""
    usable = np.isfinite(record.samples) & record.live[:, None]
    return np.where(usable, record.samples, 0).astype(np.float64)
