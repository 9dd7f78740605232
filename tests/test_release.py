"""Jobs, plug-ins and archives of release 0.1.0, which made them. If a test fails, mend the code."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import jobrunner
from tests.support import ROOT, declare, job_file, listing, samples_in

RELEASE = ROOT / "tests/frozen/release-0.1.0"


@pytest.fixture(autouse=True)
def old_plug_ins(installed):
    installed(RELEASE / "plugin")


@pytest.fixture
def shots(cli):
    cli(job_file("steps: [synth: {records: 9, traces: 5, samples: 200}, write: in.sgy]"))
    return samples_in("in.sgy").reshape(9, 5, 200)


def outputs(run_dir):
    files = json.loads(Path(run_dir, "manifest.json").read_text())["files"]
    return {file["path"]: file["sha256"] for file in files if file["role"] == "output"}


@pytest.mark.parametrize("archive", sorted(RELEASE.glob("*.zip")), ids=lambda path: path.stem)
def test_an_archive_replays_and_its_job_file_gives_the_same(cli, archive):
    replayed = cli("replay", archive, "--into", "replay")
    assert replayed.returncode == 0, replayed.stdout + replayed.stderr

    with zipfile.ZipFile(archive) as bag:
        Path("old.job").write_bytes(bag.read(f"{archive.stem}/data/job/{archive.stem}.job"))
    assert cli("old.job", "--run-dir", "run").returncode == 0
    assert outputs("run") == outputs("replay/run") != {}


def test_a_plug_in_keeps_a_name_that_was_free(cli, shots):
    assert (
        cli(job_file("steps: [read: in.sgy, stack, write: out.usp]"), "--run-dir=run").returncode
        == 0
    )
    records = list(jobrunner.read("out.usp"))
    assert [len(record) for record in records] == [1] * 9
    np.testing.assert_array_equal(samples_in("out.usp"), shots.sum(axis=1))
    assert "this is the plug-in old_steps" in listing("run", "STACK")


@pytest.mark.parametrize("how", ["--threads=1", "--threads=3", "--workers=2"])
@pytest.mark.parametrize("suffix", ["sgy", "usp"])
def test_one_that_drops_traces_unsaid_is_recounted(cli, shots, inline, how, suffix):
    job_file(f"steps: [read: in.sgy, thin, window: {{last_record: 4}}, write: out.{suffix}]")
    result = cli("a.job", how)
    assert result.returncode == 0
    assert "thin 6 records 24 traces" in " ".join(result.stderr.split())
    np.testing.assert_array_equal(
        samples_in(f"out.{suffix}"), shots[[0, 1, 3, 4], 1:].reshape(16, -1)
    )
    assert not list(Path().glob(".startjob-*"))


def test_one_that_holds_every_record_is_not_split_to_a_wrong_result(cli, shots, inline):
    job_file("steps: [read: in.sgy, backwards, write: out.su]")
    result = cli("a.job", "--workers=2", "--threads=1")
    assert result.returncode == 0
    assert "ran locally: backwards: it declares no shape" in result.stderr
    np.testing.assert_array_equal(samples_in("out.su"), shots[::-1].reshape(45, -1))


def test_those_that_keep_to_their_records_are_still_split(cli, shots, inline):
    job_file("steps: [read: in.sgy, limit: {level: 1}, twice, write: out.su]")
    assert cli("a.job", "--workers=2", "--run-dir=run").returncode == 0
    assert "ran on Dask" in listing("run", "STARTJOB")
    np.testing.assert_array_equal(
        samples_in("out.su"), shots.clip(-1, 1).repeat(2, 0).reshape(90, -1)
    )


@pytest.mark.parametrize("name", ["view", "headers", "sort"])
def test_a_job_file_keeps_a_name_that_was_free(cli, shots, name):
    Path(name).write_text("gain -Nin.sgy --factor=2 -O$1\n")
    done = cli(name, "out.sgy", "-q")
    assert done.stderr.startswith(f'note: this runs the job file "{name}"')
    assert Path("out.sgy").exists()
    assert "job file" not in cli("--command", name, "absent.sgy").stderr


def test_a_file_that_is_no_job_does_not_hide_a_command(cli, shots):
    table = cli("headers", "in.sgy").stdout
    for content in ("", table):
        Path("headers").write_text(content)
        assert cli("headers", "in.sgy").stdout == table != ""


def test_a_plug_in_keeps_the_name_of_a_newer_command(cli, shots, installed, tmp_path):
    source = "from old_steps import Stack\nclass Headers(Stack):\n    'Sum.'\n    name = 'headers'"
    Path("named_headers.py").write_text(source)
    installed(declare(tmp_path, {"headers": "named_headers:Headers"}))
    assert 'this runs the plug-in "headers"' in cli("headers", "-Nin.sgy", "-Oout.usp").stderr
    assert len(samples_in("out.usp")) == 9
    assert cli("--command", "headers", "in.sgy").stdout.count("\n") > 9
