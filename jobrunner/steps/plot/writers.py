"""Gathers what a picture needs while the traces pass, and draws it at the end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jobrunner.files.sink import Output
from jobrunner.log import Log
from jobrunner.plots import layout
from jobrunner.plots.columns import Columns
from jobrunner.plots.draw import MOST_WIGGLES
from jobrunner.plots.excerpt import Excerpt, traces_within
from jobrunner.plots.pictures import (
    MOST_ROWS,
    blank_picture,
    chart_picture,
    section_picture,
    slice_picture,
)
from jobrunner.plots.scale import Scale
from jobrunner.plots.section import Section
from jobrunner.plots.spectrum import fk_heatmap, spectrum_chart, trace_spacing
from jobrunner.plots.stacks import StackJoiner, is_2d_stack
from jobrunner.plots.time_slice import TimeSlice, nearest_sample
from jobrunner.plots.vertical import Vertical
from jobrunner.plots.views import Chart, Points
from jobrunner.steps.plot.parameters import PlotParameters
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.delays import on_axis
from jobrunner.traces.headers import DELAY_SHIFT, Column
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream, history_of
from jobrunner.wording import counted

_MOST_VALUES, _MOST_FK_VALUES = 2**21, 2**23
_FEW_TRACES = 8
_HEADER_PICTURES = {
    "fold": ("fold", layout.FOLD_WORDS, "cdp is 0"),
    "stacking_chart": ("stacking chart", layout.CHART_WORDS, "cdp and offset are 0"),
    "map": ("map", layout.MAP_WORDS, "the source and receiver coordinates are 0"),
}


def _selected(step: PlotParameters, traces: Traces) -> Traces:
    picked = step.chosen.selects(traces.record_numbers) & step.selects_traces(traces.trace_numbers)
    return traces if picked.all() else traces.take(picked)


def _nothing(title: str, reason: str, log: Log) -> bytes:
    """Warn and give a blank picture, since a missing picture is not worth failing the job."""
    log.warn(f"nothing is drawn: {reason}")
    return blank_picture(title, f"nothing is drawn: {reason}")


class TracePicture:
    """Draws the chosen traces, or their spectrum or f-k plane."""

    def __init__(
        self, step: PlotParameters, stream: Stream, window: TimeAxis | None, output: Output
    ) -> None:
        self._step, self._stream, self._window, self._output = step, stream, window, output
        values = _MOST_FK_VALUES if step.kind == "fk" else _MOST_VALUES
        most = traces_within(values, (window or stream.axis).samples)
        self._excerpt = Excerpt(min(most, MOST_WIGGLES) if step.style == "wiggle" else most)
        self._joiner = StackJoiner(step.joins_stack)
        self._has_more = False

    def write(self, traces: Traces, encoded: None) -> None:
        """Take the next batch."""
        for batch in self._joiner.push(traces):
            self._add(batch)

    def close(self, log: Log) -> None:
        """Write the picture."""
        for batch in self._joiner.drain():
            self._add(batch)
        step = self._step
        is_whole = self._joiner.is_stack or (step.joins_stack and is_2d_stack(self._stream))
        is_migrated = bool(history_of("migrate", self._stream))
        section = "the migrated section" if is_migrated else "the whole section"
        subject = section if is_whole else str(step.chosen)
        prefix = {"spectrum": "spectrum of ", "fk": "f-k plane of "}.get(step.kind, "")
        title = step.heading(prefix + subject)
        if self._excerpt.seen:
            self._output.write(self._picture(title, subject, log))
        else:
            trace = f" with a trace {step.first_trace}" * (step.first_trace > 1)
            self._output.write(_nothing(title, f"the input has no {subject}{trace}", log))

    def _add(self, traces: Traces) -> None:
        self._has_more |= traces.record_numbers[-1] > 1
        if not len(traces := _selected(self._step, traces)):
            return
        if self._step.axes == "numbers":  # sample numbers take no notice of delays
            shifts = np.zeros(len(traces))
            traces = traces.with_headers(traces.headers.with_implied(DELAY_SHIFT, shifts))
        if self._window:
            traces = on_axis(traces, self._stream.axis, self._window, np.nan)
        self._excerpt.add(traces)

    def _picture(self, title: str, subject: str, log: Log) -> bytes:
        step, stream, excerpt = self._step, self._stream, self._excerpt
        section = Section.of(excerpt, stream, self._window)
        remarks = [counted(excerpt.seen, "trace")]
        remarks[0] += f", 1 in {excerpt.stride} taken" * (excerpt.stride > 1)
        remarks.append(section.vertical.describe(section.axis))
        if step.kind == "spectrum":
            return chart_picture(spectrum_chart(section), title, remarks)
        if step.kind == "fk":
            spacing = trace_spacing(excerpt.traces(), stream)
            return chart_picture(fk_heatmap(section, spacing, stream.length_unit), title, remarks)

        rows = MOST_ROWS if step.style == "density" else None
        scale = Scale.fit(section.samples, step.gain, step.clip_percent, step.clip, rows)
        log.note(f"the picture shows {subject} as {step.style}; {scale}")
        is_default = step.joins_stack and (step.first_trace, step.last_trace) == (1, None)
        if excerpt.seen <= _FEW_TRACES and is_default and self._has_more:
            log.warn(
                f"record 1 ends at trace {excerpt.seen}; to draw all traces side by side, "
                "give records: 1- (--records 1-), or read with key none (--key none)"
            )
        if (auxiliary := int(excerpt.traces().headers.auxiliary.sum())) > 0:
            section = Section.of(excerpt, stream, self._window, with_auxiliary=True)
            remarks.append(f"{auxiliary} auxiliary, which do not set the scale")
        section = replace(
            section, first_sample=nearest_sample(stream.axis, section.axis.delay_ms) + 1
        )
        return section_picture(section, scale, step.style, step.axes == "numbers", title, remarks)


class HeaderPicture:
    """Draws fold, a stacking chart or a map."""

    def __init__(self, step: PlotParameters, stream: Stream, output: Output) -> None:
        self._step, self._stream, self._output = step, stream, output
        self._subject, words, self._lack = _HEADER_PICTURES[step.kind]
        self._columns = Columns(words)

    def write(self, traces: Traces, encoded: None) -> None:
        """Take the next batch."""
        self._columns.add(_selected(self._step, traces))

    def close(self, log: Log) -> None:
        """Write the picture."""
        step, words = self._step, self._columns.values()
        part = f" of {step.chosen}" * bool(step.record or step.records)
        title = step.heading(self._subject + part)
        if not self._columns.seen:
            picture = _nothing(title, "no live trace lies in the ranges", log)
        elif not any(values.any() for values in words.values()):
            reason = f"{self._lack} in every trace; geometry or compute can set them"
            picture = _nothing(title, reason, log)
        else:
            remarks = self._columns.remarks() or [f"{self._columns.seen:,} live traces"]
            picture = chart_picture(self._view(words), title, remarks)
        self._output.write(picture)

    def _view(self, words: dict[str, Column]) -> Chart | Points:
        unit = self._stream.length_unit
        if self._step.kind == "map":
            return layout.survey_map(words, "angle" if self._stream.angular_coordinates else unit)
        is_fold = self._step.kind == "fold"
        return layout.fold_chart(words) if is_fold else layout.stacking_chart(words, unit)


class SlicePicture:
    """Draws one time of every trace as a map."""

    def __init__(
        self, step: PlotParameters, stream: Stream, time_ms: float, output: Output
    ) -> None:
        self._step, self._stream, self._time_ms, self._output = step, stream, time_ms, output
        grid = None if step.axes == "numbers" else stream.outline.grid()
        self._slice = TimeSlice(stream.axis, time_ms, grid)
        self._vertical = Vertical()

    def write(self, traces: Traces, encoded: None) -> None:
        """Take the next batch."""
        if not self._slice.values.size:
            self._vertical = Vertical.of(self._stream, traces.headers)
        self._slice.add(traces)

    def close(self, log: Log) -> None:
        """Write the picture."""
        step, axis, vertical = self._step, self._stream.axis, self._vertical
        place = f"{vertical.at(self._time_ms):g} {vertical.unit}".rstrip()
        title = step.heading(f"{vertical.quantity} slice at {place}")
        if not self._slice.values.size:
            self._output.write(blank_picture(title, "there is no trace to draw"))
            return
        scale = Scale.fit(self._slice.values, "none", step.clip_percent, step.clip)
        remarks = [f"sample {nearest_sample(axis, self._time_ms) + 1} of {axis.samples}"]
        self._output.write(slice_picture(self._slice, scale, title, remarks))
