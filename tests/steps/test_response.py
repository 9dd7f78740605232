from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import jobrunner
from jobrunner.errors import StartjobError
from jobrunner.log import Log
from jobrunner.steps.response import Response, response_attribute
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.headers import Headers
from jobrunner.traces.record import Record
from jobrunner.traces.stream import Stream


def slow_response(attribute, envelope, threshold, window=slice(None)):
    result = attribute.copy()
    for blocks, whole in zip(result, np.where(np.isfinite(envelope), envelope, 0), strict=True):
        heights, values = whole[window], blocks[window]
        troughs, fallen = [], False
        for index in range(len(heights) - 1):
            if heights[index + 1] < heights[index]:
                fallen = True
            elif heights[index + 1] > heights[index] and fallen:
                troughs.append(index)
                fallen = False
        for start, stop in pairwise([0, *troughs, len(heights)]):
            peak = start + np.argmax(heights[start:stop])
            values[start:stop] = values[peak] if heights[peak] > threshold * whole.max() else 0
    return result


def inputs(shape):
    random = np.random.default_rng(4)
    return random.normal(size=shape).astype(np.float32), random.random(shape, np.float32)


@given(
    arrays(
        np.float32,
        array_shapes(min_dims=2, max_dims=2, max_side=14),
        elements=st.sampled_from([0, 1, 2, 3, 4, np.nan, np.inf]),
        fill=st.nothing(),
    ),
    st.sampled_from([0, 0.25, 0.5, 1]),
    st.data(),
)
def test_agrees_with_the_slow_version_among_ties_and_ledges(envelope, threshold, data):
    length = envelope.shape[1]
    start = data.draw(st.integers(0, length - 1))
    window = slice(start, data.draw(st.integers(start + 1, length)))
    attribute = np.arange(1, envelope.size + 1, dtype=np.float32).reshape(envelope.shape)
    for part in (window, slice(None)):
        np.testing.assert_array_equal(
            response_attribute(attribute, envelope, threshold, part),
            slow_response(attribute, envelope, threshold, part),
        )


def test_a_flat_trough_ends_at_its_last_sample_and_a_flat_peak_counts_at_its_first():
    envelope = np.float32([[5, 5, 1, 1, 1, 2, 2, 7, 7, 3]])
    blocks = response_attribute(np.arange(10, 20, dtype=np.float32)[None], envelope, 0.15)
    assert blocks.tolist() == [[10] * 4 + [17] * 6]


def test_a_record_of_many_pieces():
    attribute, envelope = inputs((70, 2001))
    result = jobrunner.apply("response", attribute, {"t": 0.6}, interval_ms=4, other=envelope)
    np.testing.assert_array_equal(result.samples, slow_response(attribute, envelope, 0.6))
    assert not result.warnings


def test_what_is_outside_the_ranges_or_dead_passes_unchanged():
    attribute, envelope = inputs((4, 6, 30))
    statics = np.zeros((4, 6))
    statics[1, 2] = 30000
    ranges = {"rs": 2, "re": 3, "ns": 2, "ne": 5, "s": 21, "e": 100}
    result = jobrunner.apply(
        "response", attribute, ranges, interval_ms=4, delay_ms=8, other=envelope,
        headers={"StaCor": statics},
    )  # fmt: skip
    expected = attribute.copy()
    for record in (1, 2):
        chosen = np.s_[record, 1:5]
        expected[chosen] = slow_response(attribute[chosen], envelope[chosen], 0.15, slice(4, 24))
    expected[1, 2] = attribute[1, 2]
    np.testing.assert_array_equal(result.samples, expected)


def test_swapped_inputs_are_warned_of():
    attribute, envelope = inputs((3, 30))
    result = jobrunner.apply("response", envelope, {}, interval_ms=4, other=attribute)
    assert "swapped" in " ".join(result.warnings)


def test_a_threshold_in_percent_is_refused():
    attribute, envelope = inputs((3, 30))
    with pytest.raises(StartjobError, match="threshold"):
        jobrunner.apply("response", attribute, {"t": 15}, interval_ms=4, other=envelope)


def test_the_view_shows_a_trace_of_blocks_over_its_envelope():
    attribute, envelope = inputs((3, 30))
    stream = Stream(TimeAxis(30, 4.0))
    plan = Response(envelope="env").plan(SimpleNamespace(log=Log()), stream, stream)
    headers = Headers.blank(3, stream.layout)
    (chart,) = plan.views(Record.of(attribute, headers, 1), Record.of(envelope, headers, 1))
    np.testing.assert_array_equal(chart.lines[0].y, slow_response(attribute, envelope, 0.15)[1])
    np.testing.assert_array_equal(chart.right_lines[0].y, envelope[1])
