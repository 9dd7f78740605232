from pathlib import Path

import pytest

from tests.formats.making import column, noise, su_bytes

SOURCE = su_bytes(noise(3), fldr=[1, 1, 2])


def run(cli, *steps):
    Path("a.su").write_bytes(SOURCE)
    lines = "".join(f"  - {step}\n" for step in ("read: a.su", *steps))
    Path("a.job").write_text(f"steps:\n{lines}")
    return cli("a.job")


def test_a_later_pipeline_reads_a_mapped_word(cli):
    mapped = "{path: b.sgy, map: {Horz01: 225}}"
    steps = "sethdr: {word: Horz01, value: 1.5}", f"write: {mapped}", f"read: {mapped}"
    assert run(cli, *steps, "write: c.usp").returncode == 0
    usp = Path("c.usp").read_bytes()
    assert column(usp, "Horz01", format="usp") == [1.5, 1.5, 1.5, 0]


def test_usp_history_names_each_step(cli):
    assert run(cli, "gain: {factor: 2}", "write: b.usp").returncode == 0
    assert "gain factor=2" in cli("info", "b.usp").stdout


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        (["sethdr: {word: Horz01, value: 1}", "write: b.sgy"], "map: {Horz01: 225}"),
        (["write: {path: b.su, sample_format: ibm}"], "SU is written as ieee"),
        (["write: {path: b.usp, traces_per_record: 1}"], "largest record has 2"),
        (["write: b.sgy.gz"], "not compressed"),
    ],
)
def test_refuses_before_anything_is_written(steps, cause, cli):
    result = run(cli, *steps)
    assert (result.returncode, list(Path().glob("b.*"))) == (2, [])
    assert cause in result.stderr
