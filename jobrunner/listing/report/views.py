"""Draws the views that a step offers of its own work."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Literal

import numpy as np

from jobrunner.errors import printable
from jobrunner.listing.report.figures import LEFT, RIGHT, WIDTH, panels_picture
from jobrunner.listing.report.panels import side_by_side
from jobrunner.plots.canvas import COLOURS, FAINT, FINE, INK, drawing
from jobrunner.plots.draw import draw_section, draw_shades, draw_word_axis
from jobrunner.plots.scale import Scale
from jobrunner.plots.section import Section, finite_or_nan
from jobrunner.plots.time_slice import nearest_sample
from jobrunner.steps.base import Chart, Images, Line, Overlay, View
from jobrunner.traces.record import Samples

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_HALF = WIDTH // 2 - 10
_MOST_IMAGES, _MOST_TRACES = 24, 512
_BRIGHT = ("#ff3b1d", "#00c8ff", "#ffd400", "#2fe06b", "#ff6be4", "#ff9a1f")
_FEWEST_SAMPLES = 250
_OVERLAY_HEIGHT = 480
_MARKED_POINTS = 40
_DENSE_POINTS = 300


def view_picture(view: View, record: Section) -> tuple[bytes, list[str]]:
    """The PNG, and remarks for its caption. `record` is the input that the view was made from."""
    if isinstance(view, Chart):
        return _chart(view), []
    if isinstance(view, Overlay):
        record = _zoomed(record, view.lines)
        scale = Scale.fit(record.samples, rows=FINE * _OVERLAY_HEIGHT)
        return _overlay(view, record, scale), [str(scale)]
    assert isinstance(view, Images), "a view is a Chart, an Overlay or Images"
    shown = list(view.images.items())[:_MOST_IMAGES]
    remarks = [f"the first {len(shown)} of {len(view.images)}"] * (len(shown) < len(view.images))
    images = {printable(label): finite_or_nan(image) for label, image in shown}
    picture, scales = _records(images, record) if view.on_time_axis else _patterns(images)
    return picture, remarks + scales


def _zoomed(record: Section, lines: Sequence[Line]) -> Section:
    """Without the late times that lie far below all the lines, as they do below a mute."""
    times = np.concatenate([np.zeros(0), *(np.ravel(line.y) for line in lines)])
    latest = times[np.isfinite(times)].max(initial=record.axis.delay_ms)
    reached = nearest_sample(record.axis, latest) + 1
    kept = max(2 * reached, record.axis.samples // 4, _FEWEST_SAMPLES)
    return record.part(slice(None), slice(kept))


def _overlay(view: Overlay, record: Section, scale: Scale) -> bytes:
    top = 46 if record.word else 10
    with drawing(_HALF, top + _OVERLAY_HEIGHT + 46, FINE) as canvas:
        axes = canvas.axes(LEFT, top, _HALF - LEFT - RIGHT, _OVERLAY_HEIGHT)
        draw_section(axes, record, scale)
        draw_word_axis(axes, record)
        # Each line is thinner than the last, so that one does not hide another in the same place.
        widths = np.linspace(3 if len(view.lines) > 1 else 1.8, 1.3, len(view.lines))
        drawn = [
            axes.plot(line.x, line.y, color=colour, linewidth=width, scalex=False, scaley=False)[0]
            for line, colour, width in zip(view.lines, cycle(_BRIGHT), widths)
        ]
        _legend(axes, drawn, view.lines, "lower left")
        return canvas.png()


def _chart(view: Chart) -> bytes:
    dense = any(np.size(line.x) > _DENSE_POINTS for line in view.right_lines)
    width = WIDTH if dense else _HALF
    with drawing(width, 320, FINE) as canvas:
        axes = canvas.axes(LEFT, 10, width - LEFT - (LEFT if view.right_lines else RIGHT), 264)
        colours = cycle(COLOURS)
        drawn = [_series(axes, line, next(colours), view.bars) for line in view.lines]
        axes.set(xlabel=printable(view.x_label), ylabel=printable(view.y_label), axisbelow=True)
        axes.grid()
        if view.log_y:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.tick_params(which="minor", labelleft=False)
        if all(np.asarray(line.x).dtype.kind == "i" for line in view.lines):
            axes.locator_params(axis="x", integer=True)
        marks = [Line(label, x, ()) for label, x in view.marks.items()]
        front = axes.twinx() if view.right_lines else axes
        if view.right_lines:
            front.set_ylabel(printable(view.right_label), color=FAINT)
            drawn += [_series(front, line, next(colours), False) for line in view.right_lines]
        dashes = cycle(["--", ":", "-."])
        drawn += [axes.axvline(x, color=INK, linestyle=next(dashes)) for x in view.marks.values()]
        if len(drawn) > 1:
            _legend(front, drawn, [*view.lines, *view.right_lines, *marks], "best")
        return canvas.png()


def _series(axes: Axes, line: Line, colour: str, bars: bool) -> Artist:
    x, y = np.asarray(line.x, np.float64), np.asarray(line.y, np.float64)
    if not bars:
        marker = "o" if 2 < len(x) <= _MARKED_POINTS else ""
        return axes.plot(x, y, color=colour, marker=marker, markersize=3.5)[0]
    spacing = np.diff(x).min() if len(x) > 1 else 1.0
    if len(x) <= _MARKED_POINTS:
        return axes.bar(x, y, 0.8 * spacing, color=colour).patches[0]
    edges = np.append(x - spacing / 2, x[-1] + spacing / 2)
    return axes.stairs(y, edges, fill=True, color=colour)


def _legend(
    axes: Axes, drawn: Sequence[Artist], lines: Sequence[Line], place: Literal["best", "lower left"]
) -> None:
    if drawn:
        axes.legend(drawn, [printable(line.label) for line in lines], loc=place)


def _records(images: dict[str, Samples], record: Section) -> tuple[bytes, list[str]]:
    sections = {
        label: Section(image, record.axis, range(1, len(image) + 1)).thinned(_MOST_TRACES)
        for label, image in images.items()
    }
    comparison = side_by_side("", sections, record)
    return panels_picture(comparison, spectra=False), comparison.remarks()


def _patterns(images: dict[str, Samples]) -> tuple[bytes, list[str]]:
    scale = Scale.fit(np.concatenate([image.ravel() for image in images.values()]), "none", 100)
    columns, pitch, height = 8, WIDTH // 8, 150
    rows = -(-len(images) // columns)
    with drawing(pitch * min(columns, len(images)), rows * (height + 34), FINE) as canvas:
        for index, (label, image) in enumerate(images.items()):
            row, column = divmod(index, columns)
            left, top = column * pitch + 10, row * (height + 34) + 26
            canvas.text(left, top - 7, label, size=9)
            axes = canvas.axes(left, top, pitch - 20, height)
            draw_shades(axes, scale.shades(image).T, scale, (0, 1, 0, 1))
            axes.set(xticks=[], yticks=[])
        return canvas.png(), [f"one amplitude scale, {scale}"]
