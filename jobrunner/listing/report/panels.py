"""Decides what a step's pictures hold: which sections, side by side, on which scale."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jobrunner.listing.report.cases import Case
from jobrunner.listing.report.watch import Watch
from jobrunner.plots.excerpt import Excerpt
from jobrunner.plots.scale import Scale
from jobrunner.plots.section import WORD_TITLES, Section, gap_remark, grid_indices
from jobrunner.plots.time_slice import nearest_sample
from jobrunner.steps.base import Sweep
from jobrunner.traces.record import Samples
from jobrunner.traces.stream import Grid, TimeAxis

DIFFERENCE = "Before minus after"
RESCALED = "After, rescaled"
# How an output looks on its input's scale, by its size against the input's.
_BLANK, _FAINT, _CLIPPED = 0.01, 0.4, 3.0
_DIMMED, _NOTICEABLE_AREA = 0.6, 0.01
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

    def remarks(self) -> list[str]:
        first = self.panels[0]
        apart = [panel for panel in self.panels if panel.scale is not first.scale]
        if len(apart) == len(self.panels) - 1 > 0:
            remarks = ["no one scale suits all", f"{first.title.lower()}: {first.scale}"]
        else:
            remarks = [f"one amplitude scale, {first.scale}"]
        remarks += [f"{panel.title.lower()}: {panel.scale}" for panel in apart]
        stride = first.section.positions.step
        if stride > 1 and first.section.position_title.startswith("trace"):
            remarks.append(f"1 trace in {stride} is drawn")
        return remarks + gap_remark(*(panel.section.samples for panel in self.panels))


def compare_case(watch: Watch, case: Case, paired: bool) -> Comparison:
    """`paired` says whether the case's output is known to have been made from its input."""
    axis_in, axis_out = watch.stage.inputs[0].axis, watch.stage.plan.output.axis
    before = {n: _section(each, axis_in, watch.grid) for n, each in case.before.items()}
    after = {n: _section(each, axis_out, watch.grid) for n, each in case.after.items()}
    first_in, first_out = min(before), min(after)
    if not paired:
        sections = {f"Record {first_in} in": before[first_in]}
        sections[f"Record {first_out} out"] = after[first_out]
        return _side_by_side(
            "A record of the input and one of the output", sections, before[first_in]
        )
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
    if len(before) == 1:
        title, standard = (
            f"Record {first_in} becomes records {first_out} to {case.outputs[-1]}",
            before[first_in],
        )
    else:
        title, standard = f"Record {first_out} is made from several", after[first_out]
    if len(after) < len(case.outputs):
        title += f", of which the first {len(after)} are drawn"
    return _side_by_side(title, inputs | outputs, standard)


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
    if (before.positions, before.axis) != (after.positions, after.axis):
        return _side_by_side(title, sections, before)
    sections[DIFFERENCE] = before.with_samples(difference(before.samples, after.samples))
    common = _common_scale(sections, before)
    size = common.fill(after.samples)
    if size and not _BLANK <= size <= _CLIPPED:
        panels = [Panel(name, each, Scale.fit(each.samples)) for name, each in sections.items()]
        return Comparison(title, panels)
    panels = [Panel(name, each, common) for name, each in sections.items()]
    own = Scale.fit(after.samples, "auto" if common.levels is None else "agc")
    if 0 < size < _FAINT or _is_dimmed(after, common, own):
        panels.append(Panel(RESCALED, after, own))
    return Comparison(title, panels)


def _is_dimmed(after: Section, common: Scale, own: Scale) -> bool:
    """Where loud noise was taken out, the input's gain makes the signal look lost as well."""
    if common.levels is None or own.levels is None:
        return False
    dimmed = (own.levels < _DIMMED * common.levels) & (np.abs(after.samples) > 0)
    return bool(dimmed.mean() > _NOTICEABLE_AREA)


def _side_by_side(title: str, sections: dict[str, Section], standard: Section) -> Comparison:
    """On the standard's scale, but for a section whose shape its display gain does not fit."""
    common = _common_scale(sections, standard)
    panels = [
        Panel(name, each, common if common.suits(each.samples) else Scale.fit(each.samples))
        for name, each in sections.items()
    ]
    return Comparison(title, panels)


def _common_scale(sections: dict[str, Section], standard: Section) -> Scale:
    signed = any((section.samples < 0).any() for section in sections.values())
    return replace(Scale.fit(standard.samples), signed=signed)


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
