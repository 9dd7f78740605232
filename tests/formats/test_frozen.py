"""Files written by a release, which every later one must read to the same values."""

import numpy as np
import pytest

from jobrunner.formats.registry import format_named
from jobrunner.traces.axis import TimeAxis
from tests.conftest import ROOT

FROZEN = ROOT / "tests" / "frozen"
WORDS = {
    "RecNum": [101, 101, 101, 102, 102, 102],
    "TrcNum": [1, 2, 3, 1, 2, 3],
    "DstSgn": [-100, 25, 150, -100, 25, 150],
    "DphInd": [301, 302, 303, 302, 303, 304],
    "StaCor": [7, 7, 7, 7, 30000, 7],
    "VPick1": [16] * 6,
    "VPick2": [40] * 6,
    "Horz05": [0.125] * 6,
}


@pytest.mark.parametrize("name", ["shots.usp", "shots.sgy", "shots.su"])
def test_exact_values(name, files):
    got = files.read((FROZEN / name).read_bytes())
    assert np.array_equal(got.traces.samples, 10 * np.arange(6)[:, None] + np.arange(8) / 2 - 1)
    assert (got.file.stream.axis, got.sizes, got.warnings) == (TimeAxis(8, 2.5, -10), [3, 3], "")
    assert {word: got.traces.headers[word].tolist() for word in WORDS} == WORDS


def test_usp_history(files):
    header = files.open((FROZEN / "shots.usp").read_bytes()).facts.file_header
    assert format_named("usp").text(header) == ["synth", "mute time_ms=16"]


@pytest.mark.parametrize(
    ("name", "key", "sizes"),
    [
        ("records-v1.sgy", "cdp", [1, 2, 2, 1]),
        ("records-v1.usp", "cdp", [2, 2, 2, 2]),
        ("counted-records-v1.sgy", "RecNum", [4, 2]),
    ],
)
def test_regrouped_files_state_their_records(name, key, sizes, files):
    got = files.read((FROZEN / name).read_bytes())
    assert (got.file.stream.key, got.sizes) == (key, sizes)
