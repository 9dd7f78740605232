"""Draws the views that a step offers of its own work."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from jobrunner.errors import printable
from jobrunner.listing.report.figures import LEFT, RIGHT, WIDTH, panels_picture
from jobrunner.listing.report.panels import side_by_side
from jobrunner.plots.canvas import FINE, drawing
from jobrunner.plots.charts import BRIGHT, draw_chart, draw_heatmap, draw_legend, draw_points
from jobrunner.plots.draw import draw_section, draw_shades, draw_word_axis
from jobrunner.plots.scale import Scale
from jobrunner.plots.section import Section, finite_or_nan
from jobrunner.plots.time_slice import nearest_sample
from jobrunner.steps.base import Chart, Heatmap, Images, Line, Overlay, Points, View
from jobrunner.traces.arrays import Samples

_HALF = WIDTH // 2 - 10
_MOST_IMAGES, _MOST_TRACES = 24, 512
_FEWEST_SAMPLES = 250
_OVERLAY_HEIGHT = 480
_KEY_ROOM = 92
_DENSE_POINTS = 300


def view_picture(view: View, record: Section | None) -> tuple[bytes, list[str]]:
    """Return the PNG and remarks for its caption. `record` is what the view was made from."""
    if isinstance(view, Chart):
        return _chart(view), []
    if isinstance(view, Points):
        return _points(view), []
    if isinstance(view, Heatmap):
        return _heatmap(view), []
    if isinstance(view, Overlay):
        assert record, "an Overlay lies on a record, which an Overview does not have"
        record = _zoomed(record, view.lines)
        scale = Scale.fit(record.samples, rows=FINE * _OVERLAY_HEIGHT)
        return _overlay(view, record, scale), [str(scale)]
    assert isinstance(view, Images), "a view is a Chart, Points, a Heatmap, an Overlay or Images"
    shown = list(view.images.items())[:_MOST_IMAGES]
    remarks = [f"the first {len(shown)} of {len(view.images)}"] * (len(shown) < len(view.images))
    images = {printable(label): finite_or_nan(image) for label, image in shown}
    picture, scales = (
        _records(images, record) if view.on_time_axis and record else _patterns(images)
    )
    return picture, remarks + scales


def _zoomed(record: Section, lines: Sequence[Line]) -> Section:
    """Cut off the late times that lie far below all the lines, as they do below a mute."""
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
            axes.plot(
                line.x,
                record.vertical.at(line.y),
                color=colour,
                linewidth=width,
                scalex=False,
                scaley=False,
            )[0]
            for line, colour, width in zip(view.lines, cycle(BRIGHT), widths)
        ]
        draw_legend(axes, drawn, view.lines, "lower left")
        return canvas.png()


def _chart(view: Chart) -> bytes:
    dense = any(np.size(line.x) > _DENSE_POINTS for line in view.right_lines)
    width = WIDTH if dense else _HALF
    with drawing(width, 320, FINE) as canvas:
        right = LEFT if view.right_lines else RIGHT
        draw_chart(canvas.axes(LEFT, 10, width - LEFT - right, 264), view)
        return canvas.png()


def _points(view: Points) -> bytes:
    left = LEFT + 16 * view.is_map  # northings are long
    with drawing(_HALF, 420, FINE) as canvas:
        draw_points(canvas.axes(left, 10, _HALF - left - RIGHT, 364), view)
        return canvas.png()


def _heatmap(view: Heatmap) -> bytes:
    with drawing(_HALF, 10 + _OVERLAY_HEIGHT + 46, FINE) as canvas:
        axes = canvas.axes(LEFT, 10, _HALF - LEFT - _KEY_ROOM, _OVERLAY_HEIGHT)
        draw_heatmap(axes, canvas.axes(_HALF - _KEY_ROOM + 8, 10, 12, 240), view)
        return canvas.png()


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
