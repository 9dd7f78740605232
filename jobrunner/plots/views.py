"""The kinds of picture that a step can offer, as plain data: steps do not draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Line:
    """Holds labelled x and y values: a curve, a row of bars or a set of points."""

    label: str
    x: ArrayLike
    y: ArrayLike


@dataclass(frozen=True)
class Overlay:
    """Draws lines over the step's input record: x is the trace number, y the time in ms."""

    title: str
    lines: Sequence[Line]


@dataclass(frozen=True)
class Chart:
    """Draws curves or bars on labelled axes."""

    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    bars: bool = False
    log_y: bool = False
    marks: Mapping[str, float] = field(default_factory=dict)
    """Labelled positions on the x axis, such as a threshold."""
    right_lines: Sequence[Line] = ()
    """Lines in another unit, against an axis on the right."""
    right_label: str = ""


@dataclass(frozen=True)
class Images:
    """Draws labelled arrays, traces by samples, side by side on one amplitude scale."""

    title: str
    images: Mapping[str, NDArray[np.floating]]
    on_time_axis: bool = False
    """True for whole records; False for small patterns such as eigenvectors."""


@dataclass(frozen=True)
class Points:
    """Draws sets of unjoined points, as in a stacking chart or a map. Later sets lie on top."""

    title: str
    x_label: str
    y_label: str
    sets: Sequence[Line]
    is_map: bool = False
    """A unit is then as long on one axis as on the other."""


@dataclass(frozen=True)
class Heatmap:
    """Draws an array in colour on labelled axes, with lines over it, as semblance with picks."""

    title: str
    x_label: str
    y_label: str
    values: NDArray[np.floating]
    """One row for each x and one column for each y, as traces by samples are."""
    x: ArrayLike
    """Ascending, as is `y`. The steps need not be even."""
    y: ArrayLike
    lines: Sequence[Line] = ()
    """In the axes' units. What lies outside the array is cut off."""
    downward: bool = False
    """y grows down the page, as time does."""
    limits: tuple[float, float] | None = None
    """The values at the two ends of the colour bar. The default is the least and the greatest."""
    key_label: str = ""


View = Overlay | Chart | Images | Points | Heatmap
