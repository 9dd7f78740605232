from pathlib import Path

import pytest
from pydantic import ValidationError

from jobrunner.steps.read import Read
from tests.formats.making import column, noise, su_bytes


def test_options_are_stored_under_one_spelling():
    given = {"key": "FLDR", "map": {"iline": 9}, "format": "SEG-Y", "sample_format": 1}
    step = Read(path="a", **given)
    assert [getattr(step, name) for name in given] == ["PrRcNm", {"LinInd": "9"}, "segy", "ibm"]
    assert Read(**step.model_dump(mode="json")) == step


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"map": {"Horz01": 239}}, "no place for Horz01"),
        ({"map": {"Horz01": 113}}, "would overwrite ns"),
        ({"map": {"dt": 225}}, "cannot be mapped"),
        ({"map": {"Horz01": 225, "RecInd": 227}}, "overlap"),
        ({"map": {"iline": 9, "LinInd": 13}}, "mapped twice"),
        ({"map": "Horz01"}, "each word with its byte"),
        ({"sample_format": "4"}, "not a sample format"),
        ({"interval_ms": 0}, "greater than"),
    ],
)
def test_refuses(given, cause):
    with pytest.raises(ValidationError, match=cause):
        Read(path="a", **given)


def test_a_missing_interval_is_refused_until_it_is_given(cli):
    Path("a.su").write_bytes(su_bytes(noise(2), dt=0))
    Path("a.job").write_text("steps:\n  - read: a.su\n  - write: b.sgy\n")
    refused = cli("a.job")
    assert (refused.returncode, "interval_ms" in refused.stderr) == (2, True)
    Path("a.job").write_text("steps:\n  - read: {path: a.su, interval_ms: 2}\n  - write: b.sgy\n")
    assert cli("a.job").returncode == 0
    assert column(Path("b.sgy").read_bytes(), "dt") == [2000, 2000]
