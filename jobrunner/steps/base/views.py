"""The pictures that a step offers to the report."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from jobrunner.plots.views import Chart, Heatmap, Images, Line, Overlay, Points, View
from jobrunner.traces.headers import Column

__all__ = ["Chart", "Heatmap", "Images", "Line", "Overlay", "Overview", "Points", "View"]


@dataclass(frozen=True)
class Overview:
    """Offers pictures of the whole stream, such as a fold chart, once the run has ended."""

    views: Callable[[Mapping[str, Column]], Iterable[View]]
    """It gets each of `words`, with a value for every live trace that came out of the step."""
    words: tuple[str, ...] = ()
