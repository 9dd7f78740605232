from pathlib import Path

import numpy as np
import pytest

import jobrunner
from tests.support import job_file, samples_in


@pytest.fixture
def lines(cli):
    Path("lines").mkdir()
    Path("jobs").mkdir()
    for number, name in enumerate("abc", 1):
        jobrunner.write(f"lines/{name}.su", np.full((2, 8), number), interval_ms=4)
    text = """
        vars: {by: 2}
        steps: [read: '${in}', gain: {factor: '${by}'}, write: '${in.stem}${by}.su']
    """
    return job_file(text, "jobs/a.job")


def statuses(result):
    return [row.split("   ")[1].strip() for row in result.stdout.splitlines()[1:]]


def test_every_combination_gets_its_own_run(cli, lines):
    result = cli(lines, "--each", "in=lines/[ab].su", "--each", "by=2,5")
    assert (result.returncode, statuses(result)) == (0, ["done"] * 4)
    assert [samples_in(f"jobs/{name}.su").max() for name in ("a2", "a5", "b2", "b5")] == [
        2,
        5,
        4,
        10,
    ]
    assert [row.split()[5] for row in result.stdout.splitlines()[1:]] == ["2", "5", "4", "10"]
    assert len(list(Path("jobs/runs").glob("*/manifest.json"))) == 4


def test_one_failure_does_not_stop_the_rest(cli, lines):
    Path("lines/a.su").write_bytes(b"")
    result = cli(lines, "--each", "in=lines/*.su", "--set", "by=1e38")
    jobrunner.write("lines/b.su", np.full((2, 8), 9), interval_ms=4)
    again = cli(lines, "--each", "in=lines/*.su", "--set", "by=1e38")
    assert statuses(result) == ["refused", "done", "done"]
    assert (again.returncode, statuses(again)) == (1, ["refused", "failed", "done"])


def test_a_rerun_skips_only_what_is_the_same_and_intact(cli, lines):
    def rerun():
        return statuses(cli(lines, "--each", "in=lines/*.su", "--skip-done"))

    assert rerun() == ["done"] * 3
    assert rerun() == ["skipped"] * 3
    jobrunner.write("lines/a.su", np.full((2, 8), 7), interval_ms=4)
    Path("jobs/c2.su").write_bytes(Path("jobs/b2.su").read_bytes())
    assert rerun() == ["done", "skipped", "done"]
    Path(lines).write_text(Path(lines).read_text().replace("gain: {", "gain: {time_power: 1, "))
    assert rerun() == ["done"] * 3


@pytest.mark.parametrize(
    ("steps", "each", "message"),
    [
        ("read: '${in}', write: out.su", "in=lines/*.su", "give each its own name, by ${in}"),
        ("read: '${in}', write: out.su", "in=none/*.su", "no file matches"),
        ("read: lines/a.su, write: out.su", "in=1,2", 'no variable "in"'),
    ],
)
def test_refusals(cli, lines, steps, each, message):
    result = cli(job_file(f"steps: [{steps}]"), "--each", each)
    assert (result.returncode, message in result.stderr) == (2, True)
    assert not Path("out.su").exists()
