from pathlib import Path

import numpy as np
import pytest
import segyio

import jobrunner
from jobrunner.errors import JobError, RunError
from jobrunner.steps.sethdr import Sethdr
from tests.steps.planning import plan, synthetic

HEADERS = {"offset": [10, 20, 30], "StaCor": [0, 30000, 0]}


def sethdr(word, **parameters):
    samples, parameters = np.ones((2, 3, 2), np.float32), {"word": word, **parameters}
    out = jobrunner.apply("sethdr", samples, parameters, interval_ms=4, headers=HEADERS)
    return out.headers[word].ravel().tolist()


def test_the_terms_add_up_and_an_integer_word_is_rounded():
    terms = {"value": 0.75, "per_trace": 100, "per_record": 1000, "from_word": 37, "scale": -0.5}
    assert sethdr("Horz05", **terms) == [1095.75, 1190.75, 1285.75, 2095.75, 2190.75, 2285.75]
    assert sethdr("cdp", **terms) == [1096, 1191, 1286, 2096, 2191, 2286]


def test_traces_not_picked_keep_their_value():
    offsets = sethdr("offset", value=5, first_record=2, where="offset", min=20)
    assert offsets == [10, 20, 30, 10, 5, 5]


def test_setting_statics_revives_no_trace():
    assert sethdr("StaCor", value=8) == [8, 30000, 8] * 2


def test_refusals():
    with pytest.raises(RunError, match=r"cannot hold 1e\+30, its value for record 1, trace 1"):
        sethdr("offset", value=1e30)
    with pytest.raises(JobError, match="describes the time axis"):
        sethdr("dt", value=2000)
    with pytest.raises(JobError, match="scale multiplies from_word"):
        sethdr("offset", scale=2)


def test_the_grid_is_kept_only_as_far_as_it_holds():
    cube, _ = synthetic(kind="cube", traces=2, samples=2)
    grids = {w: plan(Sethdr(word=w), cube).output.outline.grid() for w in ("ep", "xline", "cdpx")}
    assert grids["ep"] == cube.outline.grid()
    assert grids["xline"] is None
    assert (grids["cdpx"].trace_values, grids["cdpx"].trace_spacing) == (range(201, 203), None)


def test_a_field_record_gets_its_split_spread(cli, data):
    Path("a.job").write_text(
        f"steps:\n- read: {data}/field/oz25.su\n- {Sethdr.example}\n"
        "- sethdr: {word: DstSgn, value: -2400, per_trace: 50, first_trace: 49}\n- write: a.sgy\n"
    )
    assert cli("a.job").returncode == 0
    with segyio.open("a.sgy", ignore_geometry=True) as file:
        assert list(file.attributes(37)[:]) == [*range(-2400, 0, 50), *range(50, 2401, 50)]


def test_halves_go_upwards_with_a_warning():
    parameters = {"word": "offset", "value": -2.5, "per_trace": 1}
    out = jobrunner.apply("sethdr", np.ones((6, 2)), parameters, interval_ms=4)
    assert out.headers["offset"].tolist() == [-1, 0, 1, 2, 3, 4]
    assert "fractions were rounded" in out.warnings[0]
