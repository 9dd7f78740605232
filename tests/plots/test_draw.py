import numpy as np
import pytest

from jobrunner.plots.canvas import drawing
from jobrunner.plots.draw import draw_section, draw_word_axis
from jobrunner.plots.scale import Scale
from jobrunner.plots.section import Section
from jobrunner.traces.axis import TimeAxis
from tests.plots.pixels import is_yellow, pixels


def colours_at(section, points, scale=None, **options):
    """The colours at points given in the units of the axes, as a user would read them off."""
    with drawing(400, 400) as canvas:
        axes = canvas.axes(50, 20, 330, 330)
        draw_section(axes, section, scale or Scale(1.0), **options)
        axes.grid(False, "both")
        picture = pixels(canvas.png())
        columns, rows = axes.transData.transform(points).T
    return picture[(400 - rows).astype(int), columns.astype(int)]


@pytest.fixture
def spikes():
    samples = np.zeros((8, 10), np.float32)
    samples[2, 4], samples[3, 7], samples[6] = 1, -1, np.nan
    return Section(samples, TimeAxis(10, 4, 100), range(11, 19), first_sample=26)


@pytest.mark.parametrize(("numbers", "peak", "trough"), [(False, 116, 128), (True, 30, 33)])
def test_samples_stand_where_the_axes_say(spikes, numbers, peak, trough):
    shades = colours_at(spikes, [(13, peak), (14, trough), (12, peak)], numbers=numbers)[:, 0]
    np.testing.assert_allclose(shades, [0, 255, 128], atol=6)


def test_a_dead_trace_is_yellow_and_its_neighbours_are_not(spikes):
    points = [(16.4, 120), (16.6, 120), (17.4, 120), (17.6, 120)]
    assert is_yellow(colours_at(spikes, points)).tolist() == [False, True, True, False]


def test_wiggles_fill_peaks_to_the_right_and_leave_troughs_open(spikes):
    peak, trough, dead = colours_at(spikes, [(13.5, 116), (13.6, 128), (17, 120)], style="wiggle")
    assert peak.max() < 60
    assert trough.min() == 255
    assert is_yellow(dead)


def test_a_long_record_keeps_what_the_pixels_can_show_and_does_not_alias_the_rest():
    # One cycle to a pixel would be drawn as a solid bar, whatever its phase.
    cycles = np.array([[330], [330], [40], [40]])
    waves = np.float32(np.cos(2 * np.pi * cycles * (np.arange(1650) + 0.5) / 1650))
    section, scale = Section(waves, TimeAxis(1650, 4), range(1, 5)), Scale.fit(waves, rows=330)
    fast, slow = (
        colours_at(section, [(trace, time) for time in range(100, 6500, 20)], scale)
        for trace in (1, 4)
    )
    assert np.abs(fast - 128).max() < 4
    assert slow.std() > 80


def test_each_offset_stands_over_its_own_trace():
    traces = range(1, 200, 2)
    word = ("offset", 25 * np.array(traces))
    section = Section(np.ones((100, 5), np.float32), TimeAxis(5, 4), traces, word=word)
    with drawing(400, 400) as canvas:
        axes = canvas.axes(50, 20, 330, 330)
        draw_section(axes, section, Scale(1.0))
        draw_word_axis(axes, section)
        (top,) = axes.child_axes
        labels = [int(label.get_text()) for label in top.get_xticklabels()]
        assert len(labels) > 2
        assert labels == (25 * top.get_xticks()).tolist()
