import pytest

from jobrunner.errors import StartjobError
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.stream import Stream
from tests.steps.stat3d.cubes import plan_for

# Samples at 100, 104, … 500 ms.
STREAM = Stream(TimeAxis(101, 4.0, 100.0), trace_spacing=12.5, record_spacing=25.0)


@pytest.mark.parametrize(
    ("given", "name", "used"),
    [
        ({}, "start_ms", 100),
        ({"tstart": -8}, "start_ms", 100),
        ({"tstart": 101}, "start_ms", 104),
        ({"tstart": 108}, "start_ms", 108),
        ({"tstart": 1e300}, "start_ms", 500),
        ({}, "skip_ms", 4),
        ({"tskip": -1}, "skip_ms", 4),
        ({"tskip": 3}, "skip_ms", 4),
        ({"tskip": 15}, "skip_ms", 12),
        ({"tskip": 1e300}, "skip_ms", 400),
        ({}, "end_ms", 500),
        ({"tstart": 200, "tend": 100}, "end_ms", 500),
        ({"tend": 207}, "end_ms", 204),
        ({"tend": 501}, "end_ms", 500),
        ({"tskip": 8}, "half_height_ms", 24),
        ({"tskip": 8, "apheight": 0}, "half_height_ms", 8),
        ({"tskip": 8, "apheight": 39}, "half_height_ms", 32),
        ({}, "half_length", 37.5),
        ({"aplength": -3}, "half_length", 12.5),
        ({"aplength": 60}, "half_length", 50),
        ({"aplength": 60, "ildm": 7}, "half_length", 56),
        ({}, "half_width", 75),
        ({"apwidth": 10}, "half_width", 25),
        ({"apwidth": 124}, "half_width", 100),
        ({"apwidth": 0.3, "cldm": 0.1}, "half_width", 0.3),
    ],
)
def test_adjustment_rules(given, name, used):
    assert plan_for(STREAM, **given).used[name] == pytest.approx(used)


def test_the_output_has_the_axis_of_the_selected_samples():
    plan = plan_for(STREAM, tstart=110, tskip=13, tend=160)
    assert plan.output.axis == TimeAxis(5, 12.0, 112.0)


def test_length_is_along_a_record_and_width_across():
    plan = plan_for(STREAM, aplength=50, apwidth=50)
    assert plan.used["box"] == "5 records x 9 traces x 7 samples"
    assert plan.neighbours == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"tstart": 200, "tend": 200}, "must be greater than start_ms"),
        ({"tstart": 201, "tend": 203}, "no sample lies between"),
        ({"apheight": 1e300}, "over the limit"),
        ({"apwidth": 1e300, "cldm": 1e-300}, "over the limit"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(StartjobError, match=message):
        plan_for(STREAM, **given)


def test_spacing_is_needed_only_for_an_aperture_that_is_given():
    stream = Stream(STREAM.axis)
    assert plan_for(stream).used["half_length"] == "3 traces"
    with pytest.raises(StartjobError, match=r"(?s)-ildm.*-cldm"):
        plan_for(stream, aplength=50, apwidth=50)
