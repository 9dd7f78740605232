from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jobrunner
from jobrunner.errors import RunError, StartjobError
from jobrunner.log import Log
from jobrunner.steps.hthresh import Hthresh, histogram_threshold
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.headers import Headers
from jobrunner.traces.record import Record
from jobrunner.traces.stream import Stream


def slow_threshold(samples, percent=97.25, bins=2500, low=None, high=None):
    values = samples[np.isfinite(samples)].astype(np.float64)
    low = values.min(initial=np.inf) if low is None else low
    high = values.max(initial=-np.inf) if high is None else high
    counted = values[(values > 0) & (values >= low) & (values <= high)]
    if not len(counted):
        return 0
    counts, edges = np.histogram(counted, np.linspace(low, high, bins + 1))
    return edges[1:][100 * np.cumsum(counts) >= percent * len(counted)][0]


def noise(*shape):
    return np.random.default_rng(7).normal(size=shape).astype(np.float32)


def hthresh(samples, headers=None, **parameters):
    return jobrunner.apply("hthresh", samples, parameters, interval_ms=4, headers=headers or {})


@given(
    st.lists(st.integers(-8, 12) | st.floats(-8, 12, width=32) | st.just(np.nan), max_size=60),
    st.sampled_from([0.5, 25, 50, 97.25, 100]),
    st.sampled_from([1, 2, 5, 20, 2500]),
    st.sampled_from([None, -8, 0, 2]),
    st.sampled_from([None, 4, 12, 50]),
)
def test_agrees_with_a_real_histogram(values, percent, bins, low, high):
    samples = np.float32([values])
    found = histogram_threshold(samples, percent, bins, low, high)
    assert found.threshold == slow_threshold(samples, percent, bins, low, high)


@pytest.mark.parametrize(("percent", "threshold"), [(0, 0), (1.1, 11), (1.11, 12), (100, 1000)])
def test_a_count_that_just_reaches_the_percentage(percent, threshold):
    samples = np.arange(1000, dtype=np.float32)[None] + 0.5
    assert histogram_threshold(samples, percent, 1000, 0, 1000).threshold == threshold


def test_a_billion_bins_give_the_sample_itself():
    samples = np.arange(-5, 101, dtype=np.float32)[None]
    assert histogram_threshold(samples, 50, 10**9).threshold == pytest.approx(50)


def test_each_record_in_range_gets_the_threshold_of_its_live_window():
    samples = noise(4, 5, 200) * np.float32([1, 10, 100, 1000])[:, None, None]
    samples[:, 0], samples[:, 1, 50] = 1e9, np.inf
    statics = np.tile([30000, 0, 0, 0, 0], (4, 1))
    result = hthresh(samples, {"StaCor": statics}, rs=2, re=3, s=100, e=600)
    expected = [0, *(slow_threshold(samples[record, 1:, 25:151]) for record in (1, 2)), 0]
    np.testing.assert_array_equal(
        np.ravel(result.headers["Horz05"]), np.float32(expected).repeat(5)
    )
    np.testing.assert_array_equal(result.samples, samples)
    assert f"{expected[2]:.6g}" in result.listing


def test_a_record_with_nothing_to_count_gets_zero_and_a_warning():
    result = hthresh(-np.abs(noise(3, 20)), {"Horz05": 7.0})
    assert not np.any(result.headers["Horz05"])
    assert "no positive sample" in " ".join(result.warnings)


def test_an_integer_word_rounds_and_never_wraps():
    result = hthresh(100 * noise(3, 99), hw="VPick1")
    assert np.all(result.headers["VPick1"] == round(slow_threshold(100 * noise(3, 99))))
    assert "integer word" in " ".join(result.warnings)
    assert "rounded to 0" in " ".join(hthresh(noise(3, 99) / 100, hw="VPick1").warnings)
    with pytest.raises(RunError, match=r"too large for VPick1.*Horz05"):
        hthresh(1e5 * noise(3, 99), hw="VPick1")


def test_a_long_run_lists_every_threshold_only_when_verbose():
    samples = np.arange(1, 201, dtype=np.float32).reshape(200, 1, 1) + 0.125
    short = hthresh(samples).listing
    assert " 50.125" in short
    assert " 51.125" not in short
    assert " 151.125" in hthresh(samples, V=True).listing


@pytest.mark.parametrize(
    "parameters", [{"min": 2, "max": 1}, {"max": 0}, {"max": 1e300}, {"nbins": 0}, {"pct": 101}]
)
def test_refusals(parameters):
    with pytest.raises(StartjobError, match=Hthresh.field_for(list(parameters)[-1])):
        hthresh(noise(2, 9), **parameters)


def test_the_view_marks_the_threshold_on_the_counted_samples():
    samples, stream = noise(8, 300), Stream(TimeAxis(300, 4.0))
    plan = Hthresh().plan(SimpleNamespace(log=Log()), stream)
    (chart,) = plan.views(Record.of(samples, Headers.blank(8, stream.layout), 1))
    assert list(chart.marks.values()) == [slow_threshold(samples)]
    assert sum(chart.lines[0].y) == np.sum(samples > 0)
