"""A step's pictures, as figures for the page. One that fails costs only itself."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jobrunner.engine.run import Run
from jobrunner.listing.report.cases import Case, Change
from jobrunner.listing.report.figures import panels_picture, slices_picture
from jobrunner.listing.report.markup import Html, figure, folded, joined, tag
from jobrunner.listing.report.panels import Comparison, compare_case, compare_line
from jobrunner.listing.report.views import view_picture
from jobrunner.listing.report.watch import Watch
from jobrunner.listing.tables import counted
from jobrunner.plots.scale import Scale
from jobrunner.plots.section import Section
from jobrunner.steps.base import View
from jobrunner.traces.record import Record

_MOST_TRACES = 512


def pictures(run: Run, watch: Watch) -> Html:
    return _guarded("The pictures", lambda: joined(_pictures(run, watch)))


def _pictures(run: Run, watch: Watch) -> Iterator[Html]:
    if watch.fault:
        raise watch.fault
    watch.finish()
    cases = watch.shortlist.cases
    comparisons = _comparisons(run, watch)
    if watch.slices and len(comparisons) > 1:
        comparisons.insert(0, comparisons.pop(1))  # an inner line tells more than the edge
    if comparisons:
        yield _drawn(comparisons[0])
    elif cases:
        where = "" if watch.saw_all and not watch.line else " in the traces that were compared"
        yield tag("p", f"No sample changed{where}.")
    if watch.slices and all(each.values.size for each in watch.slices):
        scale = Scale.fit(np.concatenate([each.values.ravel() for each in watch.slices]), "none")
        scale = Scale(scale.clip)
        title = f"Time slice at {watch.slice_ms:g} ms"
        yield figure(
            slices_picture(*watch.slices, scale), title, ["one amplitude scale", str(scale)]
        )
    if cases and watch.has_views:
        yield _guarded("The step's own views", partial(_views, watch, cases[0]))
    if further := comparisons[1:]:
        yield folded(f"{counted(len(further), 'more record')}", *map(_drawn, further))


def _comparisons(run: Run, watch: Watch) -> list[Comparison]:
    if watch.line:
        before, after = watch.line
        whole = Case(1, range(1, 2), {1: before}, {1: after})
        changed = after.seen and whole.change() is Change.SAMPLES
        return [compare_line(watch, before, after)] if changed else []
    if watch.shortlist.change is not Change.SAMPLES:
        return []
    # A step that drops records by their content cannot say beforehand which becomes which.
    stage = watch.stage
    promised = stage.plan.records_out(run.tally(stage.call.inputs[0]).records)
    paired = watch.grid is not None or promised == run.tally(stage.index).records
    cases = watch.shortlist.cases[: None if paired else 1]
    return [compare_case(watch, case, paired) for case in cases]


def _drawn(comparison: Comparison) -> Html:
    return figure(panels_picture(comparison.panels), comparison.title, comparison.remarks)


def _views(watch: Watch, case: Case) -> Html:
    excerpts = [case.inputs[port] for port in range(len(watch.stage.inputs))]
    if watch.needs_whole and excerpts[0].stride > 1:
        size = f"{excerpts[0].seen:,} traces"
        return tag(
            "p", f"The step's own views are left out: a record of {size} is too large to keep."
        )
    records: list[Record] = [next(excerpt.traces().records()) for excerpt in excerpts]
    section = Section.of(excerpts[0], watch.stage.inputs[0].axis).thinned(_MOST_TRACES)

    def drawn(view: View) -> Html:
        png, remarks = view_picture(view, section)
        return figure(png, view.title, remarks)

    views = watch.stage.plan.views(*records)
    figures = (_guarded(f'"{view.title}"', partial(drawn, view)) for view in views)
    return tag("div", *figures, class_="views")


def _guarded(subject: str, make: Callable[[], Html]) -> Html:
    try:
        with np.errstate(all="ignore"):
            return make()
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        return tag("p", f"{subject} could not be drawn ({reason}).", class_="fault")
