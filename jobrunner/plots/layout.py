"""Pictures of where a line was shot: its fold, its stacking chart and its map."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from jobrunner.plots.views import Chart, Line, Points
from jobrunner.traces.headers import Column

FOLD_WORDS = ("cdp",)
CHART_WORDS = ("cdp", "offset")
MAP_WORDS = ("source_x", "source_y", "receiver_x", "receiver_y")
_WIDEST_FILLED = 100_000


def fold_chart(words: Mapping[str, Column]) -> Chart:
    """Count the traces of each CDP. A CDP with none, between the first and last, shows as 0."""
    cdps, fold = np.unique(words["cdp"].astype(np.int64), return_counts=True)
    if len(cdps) > 1:
        step = int(np.gcd.reduce(np.diff(cdps)))
        if (cdps[-1] - cdps[0]) // step < _WIDEST_FILLED:
            fold = np.bincount((cdps - cdps[0]) // step, fold).astype(np.int64)
            cdps = np.arange(cdps[0], cdps[-1] + 1, step)
    return Chart("Fold", "CDP", "live traces", [Line("fold", cdps, fold)], bars=True)


def stacking_chart(words: Mapping[str, Column], unit: str | None = None) -> Points:
    """Place each trace by its CDP and offset, so that a shot is a sloping line."""
    traces = Line("traces", words["cdp"], words["offset"])
    return Points("Stacking chart", "CDP", _in_unit("offset", unit), [traces])


def survey_map(words: Mapping[str, Column], unit: str | None = None) -> Points:
    """Place the sources and receivers, over the midpoints between them."""
    sources, receivers = (
        np.array([words[f"{end}_x"], words[f"{end}_y"]]) for end in ("source", "receiver")
    )
    sets = [
        Line("midpoints", *(sources + receivers) / 2),
        Line("receivers", *receivers),
        Line("sources", *sources),
    ]
    return Points("Map", _in_unit("x", unit), _in_unit("y", unit), sets, is_map=True)


def _in_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label
