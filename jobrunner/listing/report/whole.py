"""Follows a step that needs the whole stream, such as a sort, a stack or a migration."""

from __future__ import annotations

import numpy as np

from jobrunner.engine.planning.stage import Stage
from jobrunner.listing.report.panels import Comparison, record_name, side_by_side
from jobrunner.listing.report.watch import PICTURE_VALUES, StepWatch
from jobrunner.plots.scale import is_signed
from jobrunner.plots.section import Section
from jobrunner.plots.spread import SpreadRecords
from jobrunner.traces.record import Traces


class WholeWatch(StepWatch):
    """Keeps a full record from each side, since no output record stems from one input record."""

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        self._input, self._output = SpreadRecords(PICTURE_VALUES), SpreadRecords(PICTURE_VALUES)

    def _see(self, port: int | None, traces: Traces) -> None:
        (self._output if port is None else self._input).add(traces)

    def comparison(self) -> Comparison | None:
        """Sets the two records side by side, but a new stack alone and at full width."""
        self.finish()
        before, after = self._input.widest(), self._output.widest()
        if before is None or after is None:
            return None
        source, output = self.stage.inputs[0], self.stage.plan.output
        name_in, name_out = record_name(before, source), record_name(after, output)
        shown_in, shown_out = Section.of(before, source), Section.of(after, output)
        if self.overview and is_signed(shown_in.samples) and not is_signed(shown_out.samples):
            return None  # it made something other than traces, which its own pictures label
        if np.array_equal(before.traces().headers.raw, after.traces().headers.raw):
            return side_by_side(name_out, {"Before": shown_in, "After": shown_out}, shown_in)
        if output.regrouping and output.regrouping.stacked:
            return side_by_side(name_out, {"": shown_out}, shown_out)
        panels = {f"{name_in} in": shown_in, f"{name_out} out": shown_out}
        return side_by_side("A record of the input and one of the output", panels, shown_in)
