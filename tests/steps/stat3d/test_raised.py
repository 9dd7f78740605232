import pytest

import jobrunner
from tests.steps.stat3d.cubes import random_cube


@pytest.mark.parametrize(
    ("name", "step"),
    [("skip_ms", 4), ("half_height_ms", 4), ("half_length", 25), ("half_width", 50)],
)
def test_it_warns_of_a_length_below_one_step(name, step):
    def warnings(value):
        given = {name: value, "trace_spacing": 25, "record_spacing": 50}
        return jobrunner.apply("stat3d", random_cube((3, 4, 9)), given, interval_ms=4).warnings

    for value in (0, 2):
        (warning,) = warnings(value)
        assert f"{name} ({value}) is less than one" in warning
        assert f"raised to {step};" in warning
    assert not warnings(step)
