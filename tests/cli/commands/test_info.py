import json
from pathlib import Path

import numpy as np
import pytest

from jobrunner.traces import record
from tests.formats.making import grid_words, noise, segy_bytes, su_bytes


def test_json(cli, monkeypatch):
    monkeypatch.setattr(record, "BATCH_BYTES", 500)
    samples = np.array([[3, -4], [0, 0], [np.nan, 0], [np.inf, 0], [0, 0], [0, 0]])
    words = {"fldr": [1, 1, 1, 1, 1, 2], "trid": [1, 2, 1, 1, 1, 1], "offset": [9, 0, 0, 0, 0, 0]}
    Path("a").write_bytes(su_bytes(samples, "<", dt=0, delrt=-8, **words))
    found = json.loads(cli("info", "a", "--json").stdout)
    expected = {
        "format": "su", "byte_order": "little", "sample_format": 5, "traces": 6, "records": 2,
        "traces_per_record": [1, 5], "samples": 2, "interval_ms": None, "delay_ms": -8, "min": -4,
        "max_abs": 4, "sum_abs": 7, "rms": 2.5**0.5, "dead_traces": 1, "zero_traces": 3,
        "non_finite_samples": 2,
    }  # fmt: skip
    assert {key: found[key] for key in expected} == expected
    assert found["header_words"]["DstSgn"] == [0, 9]


def test_a_signalling_nan_raises_no_warning(cli):
    Path("a").write_bytes(su_bytes(np.zeros((2, 2)))[:-4] + bytes.fromhex("7f800001"))
    assert json.loads(cli("info", "a", "--json").stdout)["non_finite_samples"] == 1


def test_text_with_the_options_of_read(cli):
    words = grid_words([9, 7], [1, 2, 3])
    Path("a").write_bytes(segy_bytes(noise(6), at221=words["iline"], xline=words["xline"])[:-1])
    assert cli("info", "a").returncode == 2
    shown = cli("info", "a", "--salvage", "--map", "iline=221", "--interval-ms", "2").stdout
    for part in (
        "2 of 2 to 3 traces, by LinInd",
        "2, from 9 to 7 in steps of 2",
        "20 samples at 2 ms",
        "bytes 221-224  7 to 9",
        "salvaged",
        "C 1 A TEST LINE",
    ):
        assert part in shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "no such file"),
        (["--key", "ofset"], 'did you mean "offset"'),
        (["--map", "Horz01"], "no place for Horz01"),
        (["--interval-ms", "nan"], "not a sample interval"),
    ],
)
def test_refusals(arguments, cause, cli):
    result = cli("info", "absent", *arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr
