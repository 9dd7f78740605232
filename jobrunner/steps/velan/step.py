"""The velan step."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from pydantic import model_validator

from jobrunner.cards.velocities.functions import velocity_fault
from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import (
    Context,
    Overview,
    Purpose,
    Source,
    Step,
    Stored,
    WholeStream,
    indexed_source,
    param,
)
from jobrunner.steps.common.velocities import speed_unit
from jobrunner.steps.velan.analysis import Analysis
from jobrunner.steps.velan.conditioning import dominant_period
from jobrunner.steps.velan.places import ENOUGH_TRACES, WIDEST_SUPERGATHER, Gathers
from jobrunner.steps.velan.semblance import panel_axis
from jobrunner.traces.arrays import Floats
from jobrunner.traces.delays import spanning_axis
from jobrunner.traces.stream import Stream, history_of

_MOST_VELOCITIES = 2000
_WINDOW_PERIODS = 0.75
_TRACES_FOR_THE_PERIOD = 256


class Velan(Step):
    """Analyse stacking velocities by semblance, and pick them automatically.

    The output has a record for each place analysed, with its CDP in cdp and fldr, and a trace for
    each velocity, with the velocity in offset. Its samples are semblance, from 0 to 1, at every
    fourth of the input's times. The input must not have had nmo, and may be in any order.

    - A place is a supergather: the live traces of a few neighbouring CDPs.
    - Windows of time follow from the data's dominant period, which the listing gives, so a line
      of any scale needs only a range of velocities.
    - balance evens out amplitudes over three periods, so that ground roll and first breaks do not
      drown the reflections. Without it, this is the textbook semblance.
    - picks writes a velocity table for nmo and migrate, which later steps of the same job can
      read. docs/velocities.md gives the method and its limits.
    - Picks are stacking velocities: under a dip, they are higher by 1 / cos(dip).
    """

    name = "velan"
    listed_under = Purpose.IMAGING
    example = "velan: {min_velocity: 1400, max_velocity: 4000, every: 20, picks: v.csv}"
    domains = ("time",)

    min_velocity: float = param("Least velocity to try", unit="m/s or ft/s")
    max_velocity: float = param("Greatest velocity to try", unit="m/s or ft/s")
    velocity_step: float | None = param(
        "Between the output's velocities; default: a round step that gives about 100",
        None,
        unit="m/s or ft/s",
        gt=0,
    )
    every: int = param("Analyse at every so many CDPs", 20, ge=1, le=10**9)
    cdps: tuple[int, ...] = param("Analyse at just these CDPs instead", ())
    supergather: int | None = param(
        f"CDPs to a place; default: enough for {ENOUGH_TRACES} traces, but at most "
        f"{WIDEST_SUPERGATHER}, and no more than every",
        None,
        ge=1,
        le=10**9,
    )
    picks: str | None = param("Write the picked velocities to this file", None, min_length=1)
    window_ms: float | None = param(
        "Length of the semblance window; default: 3/4 of the dominant period", None, unit="ms", gt=0
    )
    stretch_percent: float = param(
        "Leave a trace out where its time passes t0 by this", 50.0, unit="%", ge=2, le=1e6
    )
    balance: bool = param("Even out the amplitudes first", True)

    @model_validator(mode="after")
    def _velocities_make_a_range(self) -> Self:
        for name in ("min_velocity", "max_velocity"):
            if fault := velocity_fault(getattr(self, name)):
                raise ParameterError(name, fault)
        if self.max_velocity <= self.min_velocity:
            message = f"max_velocity must be above min_velocity ({self.min_velocity:g})"
            raise ParameterError("max_velocity", message)
        if (self.max_velocity - self.min_velocity) / self._step > _MOST_VELOCITIES:
            message = f"this gives over {_MOST_VELOCITIES} velocities; take a larger step"
            raise ParameterError("velocity_step", message)
        return self

    @property
    def _step(self) -> float:
        wanted = (self.max_velocity - self.min_velocity) / 100
        round_steps = [each * 10**power for power in range(11) for each in (1, 2, 2.5, 5)]
        whole = (step for step in round_steps if step == int(step))
        return self.velocity_step or min(whole, key=lambda step: abs(math.log(step / wanted)))

    @property
    def velocities(self) -> Floats:
        """The velocities of the output's traces."""
        steps = math.floor((self.max_velocity - self.min_velocity) / self._step + 1e-9)
        return self.min_velocity + self._step * np.arange(steps + 1, dtype=np.float64)

    def writes(self) -> dict[str, str]:
        """Name the file of picks, if there is one."""
        return {"picks": self.picks} if self.picks else {}

    def plan(self, context: Context, *inputs: Stream) -> WholeStream:
        """Describe the semblance records. The places are known only once the input is."""
        (stream,) = inputs
        if self.window_ms is not None and self.window_ms < stream.axis.interval_ms:
            message = f"{self.window_ms:g} ms is less than a sample; window_ms is in ms"
            raise ParameterError("window_ms", message)
        moves = history_of("nmo", stream)
        if moves and "inverse" not in moves[-1]:
            context.log.warn("these traces have been through nmo; velan needs them as recorded")
        output = stream.with_one_delay(panel_axis(spanning_axis(stream)))
        output = output.keyed_on("cdp", order=("cdp", "offset"))
        output = output.setting("PrRcNm", "DstSgn", "FoldNm")
        return WholeStream(
            output=output,
            words=("cdp", "DstSgn"),
            resume=partial(self._resume, stream, output),
            used={"velocity_step": self._step, "unit of velocities": speed_unit(stream)},
        )

    def _resume(self, stream: Stream, output: Stream, stored: Stored, log: Log) -> Source:
        gathers, velocities = Gathers.of(stored), self.velocities
        places = gathers.at(self.cdps) if self.cdps else gathers.evenly(self.every)
        width = self.supergather or gathers.usual_width(self.every)
        some = np.random.default_rng(0).permutation(gathers.rows)[:_TRACES_FOR_THE_PERIOD]
        period_ms = dominant_period(stored.fetch(np.sort(some)).samples) * stream.axis.interval_ms
        window_ms = self.window_ms or _WINDOW_PERIODS * period_ms
        if np.count_nonzero(np.diff(stored.columns["cdp"][stored.live])) >= len(gathers.cdps):
            log.note("the input is not sorted by cdp, so velan gathered the traces itself")
        analysis = Analysis(
            stored,
            stream.axis,
            output,
            gathers,
            places,
            width,
            velocities,
            self.max_velocity,
            period_ms,
            window_ms,
            self.stretch_percent / 100,
            self.balance,
            self.picks,
        )
        sizes = np.full(len(places), len(velocities))
        source = indexed_source(output, sizes, analysis.record, batch_traces=len(velocities))
        overview = Overview(lambda columns: analysis.views)
        used = {
            "supergather": width,
            "window_ms": round(window_ms, 3),
            "dominant period": f"{period_ms:.3g} ms",
        }
        return replace(source, used=used, conclude=analysis.conclude, overview=overview)
