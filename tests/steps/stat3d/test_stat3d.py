from pathlib import Path

import numpy as np
import pytest
import segyio

import jobrunner
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream
from tests.steps.stat3d.cubes import aperture, on_grid, plan_for, random_cube, slow_mean, sweep


def read_segy(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:].astype(np.float32), [dict(header) for header in file.header]


def by_position(path):
    traces = zip(*read_segy(path), strict=True)
    return {(header[189], header[193]): (samples, header) for samples, header in traces}


def test_worked_values_on_f3(cli, data):
    assert cli("stat3d", f"-N{data}/field/f3.sgy", "-AMEAN", "mean.sgy").returncode == 0
    cube = read_segy("mean.sgy")[0].reshape(23, 18, 75)
    assert cube[11, 8, 40] == pytest.approx(-1646.469, abs=1e-3)
    assert cube[0, 0, 74] == pytest.approx(829.578, abs=1e-3)


def test_the_box_counts_selected_samples():
    cube = random_cube((5, 6, 40))
    times = {"start_ms": 17, "skip_ms": 13, "end_ms": 130, "half_height_ms": 24}
    result = jobrunner.apply("stat3d", cube, aperture(1, 2, 0) | times, interval_ms=4, delay_ms=8)
    expected, _ = slow_mean(cube[:, :, 3:31:3], np.ones((5, 6), bool), (1, 2, 2))
    np.testing.assert_allclose(result.samples, expected, atol=1e-6)
    assert (result.interval_ms, result.delay_ms) == (12, 20)


@pytest.mark.parametrize("fill_dead", [False, True])
def test_dead_traces_placed_by_position(fill_dead):
    cube = random_cube((9, 8, 6))
    live = np.random.default_rng(1).random((9, 8)) > 0.4
    cube[~live] = 1e9
    parameters = aperture(2, 1, 1) | {"fill_dead": fill_dead}
    headers = {"StaCor": np.where(live, 12, 30000)}
    result = jobrunner.apply("stat3d", cube, parameters, interval_ms=4, headers=headers)
    expected, live_after = slow_mean(cube, live, (2, 1, 1), fill_dead)
    np.testing.assert_allclose(result.samples, expected, atol=1e-6)
    statics = np.where(live, 12, np.where(live_after, 0, 30000))
    np.testing.assert_array_equal(np.ravel(result.headers["StaCor"]), statics.ravel())


def test_a_constant_stays_constant_under_a_box_larger_than_the_volume():
    cube = np.full((4, 5, 6), 2.5, np.float32)
    result = jobrunner.apply("stat3d", cube, aperture(10**6, 10**6, 10**6), interval_ms=4)
    np.testing.assert_array_equal(result.samples, cube)


def test_records_of_differing_size_without_a_grid_line_up_at_their_first_trace():
    cube = random_cube((6, 6, 4))
    present = np.arange(6) < np.array([[3], [6], [1], [4], [4], [2]])
    cube[2, 0, 1] = np.nan
    stream, records = on_grid(cube, present, present)
    output = Traces.concatenate(sweep(plan_for(Stream(stream.axis), **aperture(1, 2, 1)), records))
    expected, _ = slow_mean(cube, present, (1, 2, 1))
    np.testing.assert_allclose(output.samples, expected[present], atol=1e-6)


def test_holes_cut_from_f3_are_filled_with_headers_from_the_grid(cli, data):
    content = (data / "field/f3.sgy").read_bytes()
    present = np.ones((23, 18), bool)
    present[10] = present[4, 5:8] = present[0, 0] = False
    traces = np.frombuffer(content, np.uint8, offset=3600).reshape(23, 18, -1)
    Path("holes.sgy").write_bytes(content[:3600] + traces[present].tobytes())
    assert cli("stat3d", "-Nholes.sgy", "-AMEANfull.sgy", "-fdead").returncode == 0

    cube, original = read_segy(data / "field/f3.sgy")
    samples, headers = read_segy("full.sgy")
    expected, _ = slow_mean(cube.reshape(23, 18, 75)[:, :, 37:44], present, (3, 3, 3), True)
    np.testing.assert_allclose(samples[:, 40], expected[:, :, 3].ravel(), atol=2e-3)
    for made, real in zip(headers, original, strict=True):
        assert all(made[byte] == real[byte] for byte in (29, 71, 109, 117, 189, 193))
        assert all(abs(made[byte] - real[byte]) <= 2 for byte in (181, 185))


def test_two_in_a_row_equal_two_jobs(cli, data):
    source = data / "field/f3_withdead.sgy"
    Path("twice.job").write_text(
        f"steps:\n- read: {source}\n- stat3d: {{fill_dead: true}}\n"
        "- write: {path: once.sgy, sample_format: ieee}\n"
        "- stat3d: {fill_dead: true, half_width: 25}\n"
        "- write: {path: twice.sgy, sample_format: ieee}\n"
    )
    assert cli("twice.job").returncode == 0
    assert cli("stat3d", "-Nonce.sgy", "-Oagain.sgy", "-fdead", "-apwidth25").returncode == 0
    twice, again = by_position("twice.sgy"), by_position("again.sgy")
    assert twice.keys() == again.keys() > by_position(source).keys()
    assert all(np.array_equal(twice[place][0], again[place][0]) for place in twice)
