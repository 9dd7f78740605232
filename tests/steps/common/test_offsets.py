"""Zero offsets are found by `check`, where the first record of a file shows them."""

from pathlib import Path

import pytest

FAN = "eign: {block_traces: 3, block_samples: 8, vectors: 2, regions: [{fan: [300, 1400]}]%s}"
SET = "sethdr: {word: offset, value: 10, per_trace: 10}"


@pytest.fixture
def check(cli):
    def run(command, *steps):
        Path("a.job").write_text("steps:\n" + "".join(f"  - {step}\n" for step in steps))
        return cli(*command, "a.job")

    made = run([], "synth: {records: 2}", "sethdr: {word: offset, value: 0}", "write: in.sgy")
    assert made.returncode == 0
    return lambda *steps: run(["check"], "read: in.sgy", *steps, "write: out.sgy")


def test_a_fan_is_refused_unless_the_run_could_succeed(check):
    refused = check(FAN % "")
    assert refused.returncode == 2
    assert "all zero" in refused.stderr
    assert check(SET, FAN % "").returncode == 0
    assert check(FAN % ", first_record: 2").returncode == 0


def test_mute_warns(check):
    def warns(*steps):
        result = check(*steps)
        assert result.returncode == 0
        return "every offset (DstSgn) is 0" in result.stdout + result.stderr

    assert warns("mute: {velocity: 2000}")
    assert not warns(SET, "mute: {velocity: 2000}")
    assert not warns("mute: {velocity: 2000, rs: 2}")
