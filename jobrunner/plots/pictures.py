"""The whole pictures that `plot` writes, as PNG."""

from __future__ import annotations

from jobrunner.errors import printable
from jobrunner.plots.canvas import FAINT, FINE, Canvas, drawing
from jobrunner.plots.charts import draw_chart, draw_heatmap, draw_points
from jobrunner.plots.draw import Style, draw_key, draw_section, draw_time_slice, draw_word_axis
from jobrunner.plots.scale import Scale
from jobrunner.plots.section import Section, gap_remark
from jobrunner.plots.time_slice import TimeSlice
from jobrunner.plots.views import Chart, Heatmap, Points

_SIZE = (1200, 1000)
_LEFT, _TOP, _WIDTH, _HEIGHT = 85, 115, 990, 825
_FULL_WIDTH = 1055
_KEY = (1095, _TOP, 14, 260)
_CHART_TOP, _CHART_HEIGHT, _BELOW = 80, 460, 60
_TITLE_CHARACTERS = 90
MOST_ROWS = FINE * _HEIGHT


def section_picture(
    section: Section, scale: Scale, style: Style, numbers: bool, title: str, remarks: list[str]
) -> bytes:
    """Draw a section under a title. With `numbers`, its axes count traces and samples."""
    fine = section.axis.samples > _HEIGHT or len(section.samples) > _WIDTH
    with drawing(*_SIZE, FINE if fine else 1) as canvas:
        keyed = style == "density" and scale.levels is None and not numbers
        axes = canvas.axes(_LEFT, _TOP, _WIDTH if keyed else _FULL_WIDTH, _HEIGHT)
        draw_section(axes, section, scale, style, numbers)
        if not numbers:
            draw_word_axis(axes, section)
        if keyed:
            draw_key(canvas.axes(*_KEY), scale)
        _heading(canvas, title, [*remarks, str(scale), *gap_remark(section.samples)])
        return canvas.png()


def slice_picture(time_slice: TimeSlice, scale: Scale, title: str, remarks: list[str]) -> bytes:
    """Draw a time slice under a title."""
    with drawing(*_SIZE) as canvas:
        axes = canvas.axes(_LEFT, _TOP, _WIDTH, _HEIGHT)
        draw_time_slice(axes, time_slice, time_slice.values, scale)
        draw_key(canvas.axes(*_KEY), scale)
        _heading(canvas, title, [*remarks, str(scale), *gap_remark(time_slice.values)])
        return canvas.png()


def chart_picture(view: Chart | Points | Heatmap, title: str, remarks: list[str]) -> bytes:
    """Draw a view on its own, under a title."""
    height = _CHART_HEIGHT if isinstance(view, Chart) else _HEIGHT
    with drawing(_SIZE[0], _CHART_TOP + height + _BELOW) as canvas:
        width = _WIDTH if isinstance(view, Heatmap) else _FULL_WIDTH
        axes = canvas.axes(_LEFT, _CHART_TOP, width, height)
        if isinstance(view, Heatmap):
            draw_heatmap(axes, canvas.axes(_KEY[0], _CHART_TOP, *_KEY[2:]), view)
        elif isinstance(view, Points):
            draw_points(axes, view)
        else:
            draw_chart(axes, view)
        _heading(canvas, title, remarks)
        return canvas.png()


def blank_picture(title: str, reason: str) -> bytes:
    """Draw only a title, and the reason why there is no more."""
    with drawing(_SIZE[0], _TOP) as canvas:
        _heading(canvas, title, [reason])
        return canvas.png()


def _heading(canvas: Canvas, title: str, remarks: list[str]) -> None:
    if len(title) > _TITLE_CHARACTERS:
        title = title[: _TITLE_CHARACTERS - 3] + "..."
    canvas.text(_LEFT, 34, printable(title), size=13, weight="bold")
    canvas.text(_LEFT, 56, "; ".join(remarks), color=FAINT)
