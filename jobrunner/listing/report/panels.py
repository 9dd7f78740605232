"""Decides what a step's pictures hold: which sections, side by side, on which scale."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jobrunner.listing.report.cases import Case
from jobrunner.listing.report.watch import Watch
from jobrunner.plots.excerpt import Excerpt
from jobrunner.plots.scale import Scale, magnitude
from jobrunner.plots.section import WORD_TITLES, Section, grid_indices
from jobrunner.plots.time_slice import nearest_sample
from jobrunner.steps.base import Sweep
from jobrunner.traces.record import Samples
from jobrunner.traces.stream import Grid, TimeAxis

DIFFERENCE = "Before minus after"
# An output this far from its input in size, such as an AGC's, would be blank or all clipped.
_FAINTEST, _LOUDEST = 0.01, 3.0
_WIDEST_GRID = 4096


@dataclass(frozen=True)
class Panel:
    title: str
    section: Section
    scale: Scale


@dataclass(frozen=True)
class Comparison:
    title: str
    panels: list[Panel]
    remarks: list[str]


def compare_case(watch: Watch, case: Case, paired: bool) -> Comparison:
    """`paired` says whether the case's output is known to have been made from its input."""
    axis_in, axis_out = watch.stage.inputs[0].axis, watch.stage.plan.output.axis
    before = {n: _section(each, axis_in, watch.grid) for n, each in case.before.items()}
    after = {n: _section(each, axis_out, watch.grid) for n, each in case.after.items()}
    first_in, first_out = min(before), min(after)
    if not paired:
        sections = {f"Record {first_in} in": before[first_in]}
        sections[f"Record {first_out} out"] = after[first_out]
        return _comparison("A record of the input and one of the output", sections)
    if case.is_pair:
        title = f"Record {first_in}" + f", which becomes record {first_out}" * (
            first_in != first_out
        )
        if grid := watch.grid:
            word = WORD_TITLES.get(grid.record_word, grid.record_word)
            title = f"{word.capitalize()} {grid.record_values[first_in - 1]}"
        return _compare_pair(watch, title, before[first_in], after[first_out])
    inputs = {f"Record {number} in": section for number, section in before.items()}
    outputs = {f"Record {number} out": section for number, section in after.items()}
    span = f"{case.outputs[0]} to {case.outputs[-1]}"
    if len(before) == 1:
        comparison = _comparison(f"Record {first_in} becomes records {span}", inputs | outputs)
    else:
        comparison = _comparison("Several records become one", inputs | outputs, len(inputs))
    if len(after) < len(case.outputs):
        comparison.remarks.append(f"the first {len(after)} of the records out are drawn")
    return comparison


def compare_line(watch: Watch, before: Excerpt, after: Excerpt) -> Comparison:
    sections = [
        replace(Section.of(excerpt, stream.axis), position_title="trace of the stream")
        for excerpt, stream in ((before, watch.stage.inputs[0]), (after, watch.stage.plan.output))
    ]
    return _compare_pair(watch, "All the records side by side", *sections)


def difference(before: Samples, after: Samples) -> Samples:
    """A trace that is dead on one side only counts there as zeros, so kills and fills show."""
    with np.errstate(over="ignore"):
        removed = np.nan_to_num(before) - np.nan_to_num(after)
    return np.where(np.isnan(before) & np.isnan(after), np.float32(np.nan), removed)


def _compare_pair(watch: Watch, title: str, before: Section, after: Section) -> Comparison:
    if isinstance(watch.stage.plan, Sweep):
        before = _resampled(before, after.axis)
    sections = {"Before": before, "After": after}
    if (before.positions, before.axis) == (after.positions, after.axis):
        sections[DIFFERENCE] = before.with_samples(difference(before.samples, after.samples))
    return _comparison(title, sections)


def _comparison(title: str, sections: dict[str, Section], reference: int = 0) -> Comparison:
    standard = list(sections.values())[reference]
    signed = any((section.samples < 0).any() for section in sections.values())
    common = replace(Scale.fit(standard.samples), signed=signed)
    panels = [
        Panel(name, section, _scale_for(section, standard, common, always=name != "After"))
        for name, section in sections.items()
    ]
    apart = [panel for panel in panels if panel.scale is not common]
    if apart and DIFFERENCE in sections:
        panels[-1] = replace(panels[-1], scale=Scale.fit(sections[DIFFERENCE].samples))
    if apart:
        remarks = ["no one scale suits all", *(f"{p.title.lower()}: {p.scale}" for p in panels)]
    else:
        remarks = ["one amplitude scale", str(common)]
    if (stride := abs(standard.positions.step)) > 1 and standard.position_title.startswith("trace"):
        remarks.append(f"1 trace in {stride} is drawn")
    if any(np.isnan(section.samples).any() for section in sections.values()):
        remarks.append("yellow is dead, missing or NaN")
    return Comparison(title, panels, remarks)


def _scale_for(section: Section, standard: Section, common: Scale, always: bool) -> Scale:
    """The common scale if it can be used and, unless `always`, if it shows the section."""
    if common.levels is not None and section.samples.shape != standard.samples.shape:
        return Scale.fit(section.samples)
    gained = section.samples if common.levels is None else section.samples / common.levels
    size = magnitude(gained) / common.clip
    fits = always or not size or _FAINTEST <= size <= _LOUDEST
    return common if fits else Scale.fit(section.samples)


def _section(excerpt: Excerpt, axis: TimeAxis, grid: Grid | None) -> Section:
    """On a grid, each trace stands at its own line's place, so holes show and two sides agree."""
    section = Section.of(excerpt, axis)
    if grid is None or excerpt.stride > 1 or len(grid.trace_values) > _WIDEST_GRID:
        return section
    columns = grid_indices(excerpt.traces().headers[grid.trace_word], grid.trace_values)
    placed = np.full((len(grid.trace_values), axis.samples), np.nan, np.float32)
    placed[columns[columns >= 0]] = section.samples[columns >= 0]
    title = WORD_TITLES.get(grid.trace_word, grid.trace_word)
    return Section(placed, axis, grid.trace_values, title)


def _resampled(section: Section, axis: TimeAxis) -> Section:
    picked = [nearest_sample(section.axis, time_ms) for time_ms in axis.times_ms().tolist()]
    return replace(section, samples=section.samples[:, picked], axis=axis)
