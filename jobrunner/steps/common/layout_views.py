"""The report's pictures of a line's layout, for the steps that set it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from jobrunner.plots import layout
from jobrunner.steps.base import Overview, View
from jobrunner.traces.headers import Column


def layout_overview(unit: str | None, *, cdps: bool, positions: bool) -> Overview | None:
    """Offer a stacking chart and the fold if CDPs were set, and a map if positions were."""

    def views(words: Mapping[str, Column]) -> Iterator[View]:
        if cdps:
            yield layout.stacking_chart(words, unit)
            yield layout.fold_chart(words)
        if positions:
            yield layout.survey_map(words, unit)

    words = layout.CHART_WORDS * cdps + layout.MAP_WORDS * positions
    return Overview(views, words) if words else None
