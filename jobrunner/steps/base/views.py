"""Pictures that a step offers to the report, as plain data: steps do not draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Line:
    label: str
    x: ArrayLike
    y: ArrayLike


@dataclass(frozen=True)
class Overlay:
    """Lines drawn over the step's input record: x is the trace number, y the time in ms."""

    title: str
    lines: Sequence[Line]


@dataclass(frozen=True)
class Chart:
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
    """Labelled arrays, traces by samples, side by side on one amplitude scale."""

    title: str
    images: Mapping[str, NDArray[np.floating]]
    on_time_axis: bool = False
    """True for whole records; False for small patterns such as eigenvectors."""


View = Overlay | Chart | Images
