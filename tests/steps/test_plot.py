from pathlib import Path

import matplotlib
import numpy as np
import pytest

import jobrunner
from jobrunner.errors import JobError
from tests.plots.pixels import is_yellow, pixels

CENTRE = np.s_[500, 600, 0]


@pytest.fixture
def drawn(tmp_path):
    def draw(samples, headers=None, **parameters):
        path = tmp_path / "picture.png"
        values = {"path": path, **parameters}
        result = jobrunner.apply("plot", samples, values, interval_ms=4, headers=headers)
        np.testing.assert_array_equal(result.samples, np.float32(samples))
        return path.read_bytes(), result

    return draw


def test_it_draws_the_record_asked_for(drawn):
    cube = np.ones((3, 12, 20)) * np.reshape([1, -1, 1], (3, 1, 1))
    assert pixels(drawn(cube, record=2)[0])[CENTRE] == 255
    assert pixels(drawn(cube, record=3)[0])[CENTRE[:2]].tolist() == [2, 56, 88]  # one-signed


def test_it_draws_the_nearest_time_slice(drawn):
    cube = np.ones((3, 12, 20))
    cube[..., 5] = -1
    png, result = drawn(cube, slice_ms=21)
    assert pixels(png)[CENTRE] == 255
    assert "20 ms" in result.listing


def test_ranges_zoom_in(drawn):
    record = np.ones((12, 20))
    record[8:, 10:15] = -1
    picture = pixels(drawn(record, first_trace=9, start_ms=40, end_ms=56)[0])
    assert (picture[130:920, 100:1060] == 255).all()


def test_a_given_clip_sets_the_shade(drawn):
    assert pixels(drawn(-np.ones((12, 20)), clip=2)[0])[CENTRE] == pytest.approx(191, abs=1)


@pytest.mark.parametrize("style", ["density", "wiggle"])
def test_dead_traces_and_infinity_are_gaps(drawn, style):
    record = np.ones((12, 20))
    record[:3] = np.inf
    png, _ = drawn(record, {"StaCor": [0] * 9 + [30000] * 3}, style=style)
    assert is_yellow(pixels(png)[500, [200, 600, 1000]]).tolist() == [True, False, True]


def test_the_bytes_repeat_whatever_the_users_settings(drawn):
    record = np.random.default_rng(0).standard_normal((12, 20))
    title = r"$\nonsense{$ 地震"
    first, _ = drawn(record, title=title)
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True, "savefig.dpi": 20}):
        assert drawn(record, title=title)[0] == first
        assert matplotlib.rcParams["font.size"] == 30
    assert b"tEXt" not in first


def test_a_single_sample_can_be_drawn_and_a_narrow_record_gets_a_hint(drawn):
    png, result = drawn(np.ones((1, 1)), axes="numbers", style="wiggle")
    assert pixels(png).shape == (1000, 1200, 3)
    assert "key none" in result.warnings[0]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"record": 4}, "the input ends at 3"),
        ({"record": 1, "first_trace": 13}, "the record ends at 12"),
        ({"first_trace": 37}, "the input ends at 36"),
        ({"records": "4-6"}, "records starts at 4, but the input ends at 3"),
        ({"records": "3-2"}, "not a record or a range"),
        ({"records": "1-2", "record": 2}, "not both"),
        ({"records": "1-2", "kind": "fk"}, "is of one record"),
        ({"kind": "fold", "end_ms": 8}, "end_ms has no bearing on fold"),
        ({"slice_ms": 1e300}, "20 samples at 4 ms"),
        ({"start_ms": 500}, "holds no sample"),
        ({"slice_ms": 8, "style": "wiggle"}, "style is for a record"),
        ({"path": "picture.pdf"}, "in .png"),
    ],
)
def test_refusals(drawn, tmp_path, parameters, message):
    with pytest.raises(JobError, match=message):
        drawn(np.ones((3, 12, 20)), **parameters)
    assert not list(tmp_path.iterdir())


def test_a_record_that_only_the_run_finds_missing_does_not_cost_the_job(tmp_path):
    steps = [
        {"synth": {"records": 2, "traces": 12, "samples": 50}},
        {"window": {"where": "offset", "min": 0}},
        {"plot": {"path": "late.png", "record": 9}},
    ]
    result = jobrunner.run(jobrunner.make_job(steps, folder=tmp_path))
    assert "record 9" in result.warnings[0]
    assert [Path(path).name for path in result.outputs] == ["late.png"]
