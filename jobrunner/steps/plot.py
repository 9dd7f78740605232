"""A picture of one record, or of one time slice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath
from typing import Literal, Self

from pydantic import model_validator

from jobrunner.errors import ParameterError
from jobrunner.files.sink import Output, Writer
from jobrunner.log import Log
from jobrunner.plots.draw import MOST_WIGGLES, Style
from jobrunner.plots.excerpt import Excerpt, traces_within
from jobrunner.plots.pictures import MOST_ROWS, blank_picture, section_picture, slice_picture
from jobrunner.plots.scale import CLIP_PERCENT, Gain, Scale
from jobrunner.plots.section import Section
from jobrunner.plots.time_slice import TimeSlice, nearest_sample
from jobrunner.steps.base import Context, Sink, Step, param
from jobrunner.steps.common.selection import TimeRange, TraceRange
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import ANY_DOMAIN, Stream, TimeAxis

_MOST = 10**15
_MOST_VALUES = 2**21
_FEW_TRACES = 8
_OF_A_RECORD = ("record", "first_trace", "last_trace", "start_ms", "end_ms", "style", "gain")


class Plot(Step, TimeRange, TraceRange):
    """Draw one record, or a time slice through all, into a PNG file, and pass the traces on.

    Peaks are black. Dead traces and NaN are yellow. Offsets, or crossline or CDP numbers, stand
    along the top where the headers have them.

    - `axes: numbers` counts traces and samples from 1 under a grid, as eign's vertices do. A
      range of traces or times zooms in and keeps those numbers.
    - `gain: auto` applies a soft AGC to the picture, and says so, if the record would otherwise be
      mostly blank, as raw shots are. Giving `clip` turns that off.
    - Of a very wide record every second, fourth, ... trace is drawn, and the picture says so.
    """

    name = "plot"
    example = "plot: {path: shot.png, record: 2, style: wiggle}"
    domains = ANY_DOMAIN
    shorthand = "path"
    output_flags = ()

    path: str = param("The PNG file to write", flag="O", min_length=1)
    record: int = param("The record to draw, by position from 1", 1, ge=1, le=_MOST)
    slice_ms: float | None = param("Draw the time slice nearest this instead", None, unit="ms")
    style: Style = param("Variable density, or wiggles with filled peaks", "density")
    axes: Literal["time", "numbers"] = param("Label by time, or by numbers from 1", "time")
    gain: Gain = param("Gain for the picture only", "auto")
    clip_percent: float = param(
        "Clip at this percentile of the non-zero magnitudes", CLIP_PERCENT, unit="%", gt=0, le=100
    )
    clip: float | None = param("Clip at this amplitude instead, to compare pictures", None, gt=0)
    first_trace: int = param("First trace to draw", 1, ge=1, le=_MOST)
    last_trace: int | None = param("Last trace to draw; else the last", None, ge=1, le=_MOST)
    start_ms: float | None = param("First time to draw; else the first sample", None, unit="ms")
    end_ms: float | None = param("Last time to draw; else the last sample", None, unit="ms")
    title: str = param("Text above the picture", "")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if PurePath(self.path).suffix.lower() not in ("", ".png"):
            raise ParameterError("path", f'the picture is a PNG; end "{self.path}" in .png')
        for name in _OF_A_RECORD if self.slice_ms is not None else ():
            if getattr(self, name) != Plot.model_fields[name].default:
                raise ParameterError(name, f"{name} is for a record; leave out it or slice_ms")
        return self

    def writes(self) -> dict[str, str]:
        return {"path": self.path}

    def plan(self, context: Context, *inputs: Stream) -> Sink:
        (stream,) = inputs
        start: Callable[[Output], Writer]
        if self.slice_ms is None:
            self._require_traces(stream)
            start = partial(_RecordWriter, self, stream.axis, self.selected_samples(stream.axis))
            used = {}
        else:
            sample = _slice_sample(stream.axis, self.slice_ms)
            start = partial(_SliceWriter, self, stream, sample)
            used = {"slice_ms": stream.axis.time_ms(sample)}
        return Sink(
            output=stream,
            used=used,
            path=self.path,
            encoder=_Picture(start),
        )

    def heading(self, subject: str) -> str:
        return f"{self.title}: {subject}" if self.title else subject.capitalize()

    def _require_traces(self, stream: Stream) -> None:
        if self.record == self.first_trace == 1 or (sizes := stream.outline.sizes()) is None:
            return
        if self.record > len(sizes):
            message = f"record is {self.record}, but the input ends at {len(sizes)}"
            raise ParameterError("record", f"{message}; it counts by position, from 1")
        if self.first_trace > (size := sizes[self.record - 1]):
            message = f"first_trace is {self.first_trace}, but the record ends at {size}"
            raise ParameterError("first_trace", message)


def _slice_sample(axis: TimeAxis, time_ms: float) -> int:
    sample = nearest_sample(axis, time_ms)
    if abs(axis.time_ms(sample) - time_ms) > axis.interval_ms:
        raise ParameterError("slice_ms", f"slice_ms is {time_ms:g}, but the input has {axis}")
    return sample


@dataclass(frozen=True)
class _Picture:
    """An encoder with nothing to do ahead of its writer."""

    writer: Callable[[Output], Writer]
    unsplittable: str = "plot draws its picture in one place"

    def encode(self, traces: Traces, log: Log) -> None:
        return None

    def start(self, output: Output, part: int | None = None) -> Writer:
        return self.writer(output)


class _RecordWriter:
    def __init__(self, step: Plot, axis: TimeAxis, window: slice, output: Output) -> None:
        self._step, self._window, self._output = step, window, output
        self._axis = TimeAxis(
            window.stop - window.start, axis.interval_ms, axis.time_ms(window.start)
        )
        most = traces_within(_MOST_VALUES, self._axis.samples)
        self._excerpt = Excerpt(min(most, MOST_WIGGLES) if step.style == "wiggle" else most)

    def write(self, traces: Traces, encoded: None) -> None:
        step = self._step
        picked = (traces.record_numbers == step.record) & step.selects_traces(traces.trace_numbers)
        if picked.any():
            traces = traces if picked.all() else traces.take(picked)
            self._excerpt.add(replace(traces, samples=traces.samples[:, self._window]))

    def close(self, log: Log) -> None:
        step = self._step
        title = step.heading(f"record {step.record}")
        if not self._excerpt.seen:
            reason = f"nothing is drawn: the input has no record {step.record}"
            reason += f" with a trace {step.first_trace}" * (step.first_trace > 1)
            log.warn(reason)
            self._output.write(blank_picture(title, reason))
            return
        section = replace(
            Section.of(self._excerpt, self._axis), first_sample=self._window.start + 1
        )
        rows = MOST_ROWS if step.style == "density" else None
        scale = Scale.fit(section.samples, step.gain, step.clip_percent, step.clip, rows)
        log.note(f"record {step.record} is drawn as {step.style}; {scale}")
        if self._excerpt.seen <= _FEW_TRACES and (step.first_trace, step.last_trace) == (1, None):
            log.warn(
                f"record {step.record} ends at trace {self._excerpt.seen}; to draw a stack whole, "
                "read it with key none (--key none)"
            )
        numbers = step.axes == "numbers"
        picture = section_picture(section, scale, step.style, numbers, title, self._remarks())
        self._output.write(picture)

    def _remarks(self) -> list[str]:
        excerpt = self._excerpt
        remarks = [f"{excerpt.seen:,} trace{'s' * (excerpt.seen > 1)}", str(self._axis)]
        if excerpt.stride > 1:
            remarks[0] += f", 1 in {excerpt.stride} drawn"
        if excerpt.traces().delay_shifts_ms.any():
            remarks.append("traces differ in delay")
        return remarks


class _SliceWriter:
    def __init__(self, step: Plot, stream: Stream, sample: int, output: Output) -> None:
        self._step, self._output = step, output
        self._slice = TimeSlice(sample, None if step.axes == "numbers" else stream.outline.grid())
        self._title = step.heading(f"time slice at {stream.axis.time_ms(sample):g} ms")
        self._remarks = [f"sample {sample + 1} of {stream.axis.samples}"]

    def write(self, traces: Traces, encoded: None) -> None:
        self._slice.add(traces)

    def close(self, log: Log) -> None:
        if not self._slice.values.size:
            self._output.write(blank_picture(self._title, "there is no trace to draw"))
            return
        scale = Scale.fit(self._slice.values, "none", self._step.clip_percent, self._step.clip)
        self._output.write(slice_picture(self._slice, scale, self._title, self._remarks))
