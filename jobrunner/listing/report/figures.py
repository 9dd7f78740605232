"""Draws the pictures that every step gets: records side by side, their spectra, time slices."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from jobrunner.errors import printable
from jobrunner.listing.report.panels import (
    DIFFERENCE,
    RESCALED,
    Panel,
    SideBySide,
    difference,
    layout,
)
from jobrunner.plots.canvas import COLOURS, FINE, INK, Canvas, drawing
from jobrunner.plots.draw import draw_key, draw_section, draw_time_slice, draw_word_axis
from jobrunner.plots.scale import Scale
from jobrunner.plots.section import Section
from jobrunner.plots.spectrum import power_spectrum
from jobrunner.plots.time_slice import TimeSlice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDTH, LEFT, RIGHT = 1120, 76, 16
_GAP, _ABOVE, _BELOW = 16, 26, 46
_WORD_AXIS = 36
_KEY_ROOM = 76
_TILE_GAP, _TILE_LEFT = 20, 68  # the gap is as in style.css
_SPECTRA_HEIGHT, _LEGEND_WIDTH = 130, 170
_DB_SHOWN, _TINY = 60, 1e-300


def panels_picture(comparison: SideBySide, spectra: bool = True) -> bytes:
    """Draw a comparison's panels, with their spectra below if those can be compared."""
    panels, spectra = comparison.panels, spectra and comparison.alike
    spectra &= all(panel.section.vertical.quantity == "time" for panel in panels)
    rows, columns, height = layout(len(panels))
    worded = rows == 1 and any(panel.section.word for panel in panels)
    above = _ABOVE + _WORD_AXIS * worded
    row_height = above + height + _BELOW
    one_time_axis = len({panel.section.axis for panel in panels}) == 1
    own_words = worded and len({panel.section.positions for panel in panels}) > 1
    gap = _GAP + (2 * _GAP * own_words if one_time_axis else LEFT)
    with drawing(
        WIDTH, rows * row_height + (_SPECTRA_HEIGHT + _BELOW + 8) * spectra, FINE
    ) as canvas:
        for index, panel in enumerate(panels):
            row, column = divmod(index, columns)
            top = row * row_height
            key = None if comparison.alike else panel.scale
            axes = _titled(canvas, panel.title, column, columns, gap, top, above, height, key)
            draw_section(axes, panel.section, panel.scale)
            if worded and (not column or panel.section.positions != panels[0].section.positions):
                draw_word_axis(axes, panel.section)
            if column and one_time_axis:
                _without_vertical_labels(axes)
        if spectra:
            width = WIDTH - LEFT - RIGHT - _LEGEND_WIDTH
            _draw_spectra(canvas.axes(LEFT, rows * row_height + 8, width, _SPECTRA_HEIGHT), panels)
        return canvas.small_png()


def section_tile(section: Section, scale: Scale, columns: int, height: int) -> bytes:
    """Draw one of so many sections that stand side by side, each in a picture of its own."""
    width = (WIDTH - _TILE_GAP * (columns - 1)) // columns
    above = 8 + _WORD_AXIS * bool(section.word)
    with drawing(width, above + height + _BELOW, FINE) as canvas:
        axes = canvas.axes(_TILE_LEFT, above, width - _TILE_LEFT - RIGHT, height)
        draw_section(axes, section, scale)
        draw_word_axis(axes, section)
        return canvas.small_png()


def spectra_picture(panels: Sequence[Panel]) -> bytes:
    """Draw the panels' spectra on their own, with room for long titles in the legend."""
    height = 2 * _SPECTRA_HEIGHT
    with drawing(WIDTH, 8 + height + _BELOW, FINE) as canvas:
        _draw_spectra(canvas.axes(LEFT, 8, WIDTH - LEFT - 2 * _LEGEND_WIDTH, height), panels)
        return canvas.png()


def slices_picture(before: TimeSlice, after: TimeSlice, scale: Scale, own: Scale | None) -> bytes:
    """Draw a time slice before and after. `own` is the output's scale, if it needs one."""
    maps = {"Before": (before, before.values), "After": (after, after.values)}
    if before.positions == after.positions and not own:
        maps[DIFFERENCE] = (before, difference(before.values, after.values))
    with drawing(WIDTH, _ABOVE + 320 + _BELOW, FINE) as canvas:
        for column, (title, (time_slice, values)) in enumerate(maps.items()):
            gap = _GAP if DIFFERENCE in maps else LEFT + _GAP
            shown = own if own and column else scale
            axes = _titled(canvas, title, column, len(maps), gap, 0, _ABOVE, 320, own and shown)
            draw_time_slice(axes, time_slice, values, shown)
            if column and DIFFERENCE in maps:
                _without_vertical_labels(axes)
        return canvas.small_png()


def _titled(
    canvas: Canvas,
    title: str,
    column: int,
    columns: int,
    gap: int,
    top: int,
    above: int,
    height: int,
    key: Scale | None,
) -> Axes:
    width = (WIDTH - LEFT - RIGHT - gap * (columns - 1)) // columns
    left = LEFT + column * (width + gap)
    canvas.text(left, top + 18, title, size=10.5, weight="bold")
    if key and key.levels is None:
        width -= _KEY_ROOM
        draw_key(canvas.axes(left + width + 8, top + above, 12, min(height, 240)), key)
    return canvas.axes(left, top + above, width, height)


def _without_vertical_labels(axes: Axes) -> None:
    axes.set_ylabel("")
    axes.tick_params(axis="y", labelleft=False)


def _draw_spectra(axes: Axes, panels: Sequence[Panel]) -> None:
    panels = [panel for panel in panels if panel.title != RESCALED]
    spectra = [power_spectrum(p.section.samples, p.section.axis.interval_ms) for p in panels]
    peaks = [power.max() or _TINY for _, power in spectra]
    # Sections on different scales are compared by the shapes of their spectra.
    together = all(panel.scale is panels[0].scale for panel in panels)
    drawn = []
    for (hz, power), peak, colour in zip(spectra, peaks, cycle((INK, *COLOURS))):
        relative = power / (max(peaks) if together else peak)
        drawn += axes.plot(hz, 10 * np.log10(np.maximum(relative, _TINY)), color=colour)
    axes.set_ylim(-_DB_SHOWN, 4)
    axes.set_xlim(0, 500 / min(panel.section.axis.interval_ms for panel in panels))
    axes.set(xlabel="frequency (Hz)", ylabel="spectrum (dB)" if together else "dB from own peak")
    axes.grid()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(
        drawn, [printable(panel.title) or "mean" for panel in panels],
        loc="upper left", bbox_to_anchor=(1.01, 1.05), frameon=False,
        labelspacing=0.5 if len(panels) < 8 else 0,
    )  # fmt: skip
