"""The groundroll step: its help, its parameters and its plan."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from pydantic import field_validator

from jobrunner.errors import ParameterError, Problem, StartjobError
from jobrunner.log import Log
from jobrunner.steps.base import Context, Purpose, Step, Transform, View, param
from jobrunner.steps.common.areas import NO_OFFSETS, as_areas
from jobrunner.steps.common.offsets import starts_without_offsets
from jobrunner.steps.common.selection import RecordRange
from jobrunner.steps.groundroll.findings import CLEANED, UNCHANGED, report, views_of
from jobrunner.steps.groundroll.regions import NoiseRegion
from jobrunner.steps.groundroll.removal import FEWEST_SAMPLES, Removal
from jobrunner.traces.record import Record
from jobrunner.traces.stream import Stream

_SLOWEST_FAN = 20
"""In m/s or ft/s. A fan whose fast edge is slower was given in km/s."""


class GroundRoll(Step, RecordRange):
    """Find the ground roll in each shot and take it out, with no tuning.

    Band by band, it models the noise inside the noisy area and the signal outside it, and
    subtracts the best estimate of the noise. Run it on shots whose traces are in their order
    along the line, before any AGC. It needs no offsets.

    Without regions it looks for a fan of loud, low, steep or ringing energy that opens from the
    source, behind the first breaks. A record that has none passes unchanged. The listing and the
    report show what was found. If that is wrong, give regions, each in one of these forms:

    - vertices: any number of corners as [trace, sample].
    - offset_time: any number of corners as [signed offset, ms], which follow a moving spread.
    - fan: two velocities, with intercept_ms and tail_ms if need be.

    They are joined into one area. Let it take in all of the loud noise, and leave some signal
    outside it to learn from. The subtraction fades out within two traces and a quarter of a
    window around it. Dead and auxiliary traces, muted samples, NaN and infinity stay as they are.

    Where the noise is far louder than the signal in all of its band, the result is quieter than
    the traces beside it, so amplitudes inside the area are not true.
    """

    name = "groundroll"
    listed_under = Purpose.NOISE
    example = "groundroll: {}"
    domains = ("time",)

    regions: tuple[NoiseRegion, ...] = param("Where the noise is; default: where it is found", ())
    strength: float = param(
        "Above 1 takes out more noise and more signal, and below 1 less", 1.0, ge=0.1, le=10
    )

    _one_is_a_list = field_validator("regions", mode="before")(as_areas)

    def plan(self, context: Context, *inputs: Stream) -> Transform:
        """Check the regions against the stream, and clean one whole record at a time."""
        (stream,) = inputs
        if stream.axis.samples < FEWEST_SAMPLES:
            message = f"it needs {FEWEST_SAMPLES} samples or more; the input has {stream.axis}"
            raise ParameterError((), message)
        if problems := list(self._problems(stream)):
            raise StartjobError(*problems)
        return Transform(
            output=stream,
            apply=partial(self._apply, stream),
            sees="record",
            copies=40,
            views=partial(self._views, stream),
            conclude=self._conclude,
        )

    def _problems(self, stream: Stream) -> Iterator[Problem]:
        axis = stream.axis
        for index, region in enumerate(self.regions):
            fault, times = None, [time for _, time in region.offset_time or ()]
            if region.needs_offsets and not stream.holds("DstSgn"):
                fault = "this region goes by offset, which the input does not hold; use vertices"
            elif region.needs_offsets and self.first_record == 1 and starts_without_offsets(stream):
                fault = NO_OFFSETS
            elif region.vertices and min(sample for _, sample in region.vertices) > axis.samples:
                fault = f"the region lies past the input's {axis.samples} samples; "
                fault += "vertices are [trace, sample], not in ms"
            elif region.fan and max(region.fan) < _SLOWEST_FAN:
                fault = "the fan's velocities look like km/s; give them in m/s or ft/s"
            elif times and max(times) - min(times) < 4 * axis.interval_ms:
                fault = "the region's times look like seconds; give them in ms"
            if fault:
                yield Problem(fault, field=("regions", index))

    def _apply(self, stream: Stream, record: Record, log: Log) -> Record:
        if not self.selects_records(record.number):
            return record
        removal = Removal(record, stream, self.regions, self.strength)
        in_full = self.verbose or record.number == self.first_record
        report(removal, stream.length_unit or "", in_full, log)
        return record.with_samples(removal.samples)

    def _views(self, stream: Stream, record: Record) -> Sequence[View]:
        if not self.selects_records(record.number):
            return ()
        return list(views_of(Removal(record, stream, self.regions, self.strength)))

    def _conclude(self, log: Log) -> None:
        if log.counts.get(UNCHANGED) and not (log.counts[CLEANED] or log.warnings):
            log.note(
                "no ground roll was found, so nothing changed; if you see some, "
                "put groundroll before any AGC or filter, or give its regions"
            )
