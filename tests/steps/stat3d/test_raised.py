import numpy as np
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


def test_a_cube_whose_grid_was_not_found_is_warned_of(cli):
    lines, places = np.indices((5, 6)).reshape(2, -1) + 1
    words = {"221:i4": lines, "225": places, "fldr": 0}
    jobrunner.write("c.sgy", np.ones((30, 8)), interval_ms=4, headers=words)
    assert "no grid was found" in cli("stat3d", "-Nc.sgy", "-Oc.su").stderr
    for way_out in (["--map", "LinInd=221,DphInd=225"], ["--key=none"]):
        result = cli("stat3d", "-Nc.sgy", "-Oout.sgy", *way_out)
        assert (result.returncode, result.stderr) == (0, "")
