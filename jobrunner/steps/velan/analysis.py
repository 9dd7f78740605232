"""The second half of velan: semblance at each place, and then the picks of them all."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from jobrunner.cards.velocities import VelocityFunction, write_velocities
from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import Heatmap, Line, Stored, View
from jobrunner.steps.common.offsets import with_unsigned_offsets
from jobrunner.steps.common.velocities import VelocityField, speed_unit
from jobrunner.steps.velan.conditioning import balanced, in_band, of_moderate_size
from jobrunner.steps.velan.first_breaks import without_first_breaks
from jobrunner.steps.velan.peaks import Peak, find_peaks, scan_velocities, with_near_offsets
from jobrunner.steps.velan.picking import pick_functions
from jobrunner.steps.velan.places import Gathers
from jobrunner.steps.velan.semblance import Scan, Supergather, scan
from jobrunner.traces.arrays import Floats, Numbers, Samples
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.headers import DELAY_SHIFT
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream
from jobrunner.traces.words import LARGEST_SHORT

_BALANCE_PERIODS = 3
_SLOWEST_FIRST_BREAK = 0.7
"""First breaks are sought down to this part of the least velocity."""
_SIGNAL_OF_NOISE = 8.0
"""The best peak in a panel of pure noise seldom has more signal than this."""


@dataclass(frozen=True)
class _Finding:
    """Holds what one place hands on to the end of the run."""

    cdp: int
    peaks: list[Peak]
    semblance: Samples | None
    """Only for the few places that the report draws."""


@dataclass(frozen=True)
class Analysis:
    """Makes a record of semblance for each place, and picks them once all are made."""

    stored: Stored
    axis: TimeAxis
    output: Stream
    gathers: Gathers
    places: Numbers
    """Indices into `gathers`."""
    width: int
    velocities: Floats
    greatest_velocity: float
    period_ms: float
    window_ms: float
    stretch: float
    balance: bool
    picks_file: str | None
    views: list[View] = field(default_factory=list)
    """The pictures, which `conclude` makes."""

    def record(self, rows: Numbers, log: Log) -> Traces:
        """Make the output traces in these rows, which are those of one place."""
        number = int(rows[0]) // len(self.velocities)
        place = int(self.places[number])
        cdp = int(self.gathers.cdps[place])
        traces = self.stored.fetch(self.gathers.supergather(place, self.width))
        gather = self._conditioned(traces)
        log.extent("traces in a supergather", len(traces), len(traces))
        if np.ptp(np.abs(gather.offsets)) == 0:
            log.warn("a place has only one offset, so its semblance says nothing", number + 1)
        semblance = self._scan(gather, self.velocities).semblance
        peaks = self._peaks(traces) if self.picks_file else []
        is_drawn = number in (len(self.places) * np.array([1, 2, 3]) // 4)
        log.keep(_Finding(cdp, peaks, semblance if is_drawn else None))

        middle = np.full(len(rows), np.argmax(traces.headers["cdp"] == cdp))
        like = traces.take(middle)
        headers = like.headers.with_word("PrRcNm", cdp).with_offsets(self.velocities)
        headers = with_unsigned_offsets(headers)
        headers = headers.with_word("FoldNm", min(len(traces), LARGEST_SHORT))
        if DELAY_SHIFT in headers.implied:
            headers = headers.with_implied(DELAY_SHIFT, np.zeros(len(rows)))
        return like.with_samples(semblance).with_headers(headers).keyed_on("cdp")

    def conclude(self, log: Log) -> None:
        """Pick the functions and save them, and make the pictures."""
        findings: list[_Finding] = log.kept
        functions = self._picked(findings, log) if self.picks_file else []
        by_cdp = {function.cdp: function for function in functions}
        drawn = [(each.cdp, each.semblance) for each in findings if each.semblance is not None]
        self.views[:] = [self._heatmap(cdp, values, by_cdp.get(cdp)) for cdp, values in drawn]
        if functions:
            chart = VelocityField(functions).chart(self.output, "Picked velocities")
            self.views.append(chart)

    def _conditioned(self, traces: Traces) -> Supergather:
        interval_ms = self.axis.interval_ms
        if self.balance:
            half_width = round(_BALANCE_PERIODS * self.period_ms / interval_ms / 2)
            samples = balanced(traces.samples, half_width)
        else:
            samples = of_moderate_size(traces.samples)
        delays_ms = self.axis.delay_ms + traces.delay_shifts_ms
        offsets = traces.headers["DstSgn"].astype(np.float64)
        stretches = np.full(len(traces), self.stretch)
        return Supergather(samples, offsets, delays_ms, interval_ms, stretches)

    def _peaks(self, traces: Traces) -> list[Peak]:
        interval_ms, least, greatest = (
            self.axis.interval_ms,
            self.velocities[0],
            self.greatest_velocity,
        )
        period = self.period_ms / interval_ms
        samples = without_first_breaks(
            of_moderate_size(traces.samples, axis=1),
            np.abs(traces.headers["DstSgn"].astype(np.float64)),
            (self.axis.delay_ms + traces.delay_shifts_ms) / interval_ms,
            period,
            (1000 / interval_ms / greatest, 1000 / interval_ms / (_SLOWEST_FIRST_BREAK * least)),
        )
        gather = with_near_offsets(self._conditioned(traces.with_samples(in_band(samples, period))))
        fine = self._scan(gather, scan_velocities(least, greatest))
        return find_peaks(fine, gather, self.period_ms)

    def _scan(self, gather: Supergather, velocities: Floats) -> Scan:
        return scan(gather, velocities, self.output.axis, self.window_ms)

    def _picked(self, findings: list[_Finding], log: Log) -> list[VelocityFunction]:
        limits = float(self.velocities[0]), self.greatest_velocity
        advice = self._advice_on_the_range(findings)
        peaks = {finding.cdp: finding.peaks for finding in findings}
        functions = pick_functions(peaks, self.period_ms, limits)
        if not functions:
            advice = advice or (
                f"check that they are in {speed_unit(self.output)}, that the offsets and CDPs are "
                "right, and that the supergathers hold several offsets"
            )
            span = f"from {limits[0]:g} to {limits[1]:g}"
            raise ParameterError("picks", f"no reflection has a velocity {span}; {advice}")
        if advice:
            log.warn(advice)
        signals = [max(peak.signal for peak in each) for each in peaks.values() if each]
        if np.median(signals) < _SIGNAL_OF_NOISE:
            log.warn(
                "the peaks hardly stand out from the noise, so the picks are doubtful; look at the "
                "semblance, check the offsets, CDPs and polarities, or take a wider supergather"
            )
        if bare := len(findings) - len(functions):
            log.note(f"no reflection was found at {bare} of the {len(findings)} places")
        log.count("functions picked", len(functions))
        for function in functions:
            log.extent("picked velocities", min(function.velocities), max(function.velocities))
        log.save(str(self.picks_file), write_velocities(functions).encode())
        return functions

    def _advice_on_the_range(self, findings: list[_Finding]) -> str | None:
        """Say if, at most places, a strong event is still rising at an end of the range."""
        middle = np.sqrt(self.velocities[0] * self.greatest_velocity)
        for is_high, advice in (
            (True, "max_velocity; raise it, and check that nmo has not been applied already"),
            (False, "min_velocity; lower it, unless they are multiples or noise"),
        ):
            count = sum(
                any(
                    peak.at_edge and (peak.velocity > middle) == is_high
                    for peak in sorted(each.peaks, key=lambda peak: -peak.strength)[:4]
                )
                for each in findings
            )
            if 2 * count > len(findings):
                return f"strong events lie beyond {advice}"
        return None

    def _heatmap(self, cdp: int, semblance: Samples, picked: VelocityFunction | None) -> Heatmap:
        return Heatmap(
            f"Semblance at CDP {cdp}",
            f"velocity ({speed_unit(self.output)})",
            "time (ms)",
            semblance,
            self.velocities,
            self.output.axis.times_ms(),
            lines=[Line("picks", picked.velocities, picked.times_ms)] if picked else [],
            downward=True,
            limits=(0, max(float(np.percentile(semblance, 99.8)), 0.01)),
            key_label="semblance",
        )
