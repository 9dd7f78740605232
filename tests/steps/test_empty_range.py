"""A range that holds no trace is never passed over in silence."""

import gzip
from pathlib import Path

import pytest

from tests.decks.samples import SYNTH

WARNING = "no trace in the range"


@pytest.fixture
def shots(cli):
    """Two records of 12 traces, compressed, so that no plan can count them."""
    cli(*SYNTH.split(), "-Oa.su")
    Path("a.gz").write_bytes(gzip.compress(Path("a.su").read_bytes()))


@pytest.mark.usefixtures("shots")
@pytest.mark.parametrize("file", ["a.su", "a.gz"])
@pytest.mark.parametrize(
    "command",
    [
        "mute -rs3",
        "mute -rs2 -ns13",
        "hthresh -rs3 -re9",
        "response -N2a.su -ns13",
        "groundroll -rs3",
    ],
)
def test_a_range_beyond_the_input_warns(cli, command, file):
    done = cli(*command.split(), f"-N{file}", "-Ob.su")
    assert done.returncode == 0
    assert WARNING in done.stderr
    assert Path("b.su").stat().st_size == Path("a.su").stat().st_size


@pytest.mark.usefixtures("shots")
def test_a_range_that_holds_one_trace_does_not(cli):
    done = cli("mute", "-Na.su", "-rs2", "-ns12", "-ne99", "-Ob.su")
    assert (done.returncode, done.stderr) == (0, "")
