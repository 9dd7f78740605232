"""As a custodian would, in real processes."""

import os
import resource
import shutil
from functools import partial

import pytest

from tests.archive.support import BRANCHES, DECK, make_shots, tree
from tests.runs.processes import run


@pytest.mark.parametrize(
    ("text", "outputs"),
    [(DECK, ["clean.usp", "clean.vec"]), (BRANCHES, ["blocky.sgy", "clean.su"])],
    ids=["deck", "branches"],
)
def test_run_archive_delete_the_originals_and_replay_elsewhere(tmp_path, text, outputs):
    here, elsewhere = tmp_path / "here", tmp_path / "years later"
    here.mkdir()
    elsewhere.mkdir()
    shots = make_shots(here).read_bytes()
    (here / "j.job").write_text(text)
    run("j.job", cwd=here)
    run("archive", *here.glob("runs/*"), "-o", elsewhere / "x.zip", cwd=here)
    expected = {name: (here / name).read_bytes() for name in outputs}
    shutil.rmtree(here)

    done = run("replay", "x.zip", "--into", "again", cwd=elsewhere)
    assert done.stdout.endswith(b"x.zip: identical\n")
    assert {name: (elsewhere / "again/outputs" / name).read_bytes() for name in outputs} == expected
    assert not here.exists()

    archive = bytearray((elsewhere / "x.zip").read_bytes())
    archive[archive.index(shots) + 5000] ^= 1
    (elsewhere / "x.zip").write_bytes(archive)
    done = run("replay", "x.zip", cwd=elsewhere, status=2)
    assert "x.zip: data/inputs/shots.sgy has changed since it was archived" in done.stderr
    assert sorted(os.listdir(elsewhere)) == ["again", "x.zip"]  # noqa: PTH208


def test_a_run_between_two_pipes_is_replayed_between_two(tmp_path, cli):
    shots = make_shots(tmp_path)
    # The count of records that USP states is known for a file, but not for a pipe.
    text = 'steps: [read: "-", write: {path: "-", format: usp, traces_per_record: 24}]'
    (tmp_path / "j.job").write_text(text)
    piped = run("j.job", "--run-dir", "r", cwd=tmp_path, input=shots.read_bytes()).stdout
    assert cli("write", "-Nshots.sgy", "-Ofile.usp", "--traces_per_record=24").returncode == 0
    assert piped[:1000] != (tmp_path / "file.usp").read_bytes()[:1000]

    refused = cli("archive", "r", "-o", "x.zip")
    assert refused.returncode == 2
    assert 'the input "-" was a pipe or a device, or a file given by < or >; save' in refused.stderr
    assert cli("archive", "r", "-o", "x.zip", "--data", shots).returncode == 0
    assert cli("archive", "r", "-o", "y.zip", "--max-input-mb", 0).returncode == 0
    assert cli("replay", "y.zip", "--data", shots, "-q").stdout == "y.zip: identical\n"
    assert cli("replay", "x.zip", "-q").stdout == "x.zip: identical\n"
    assert (tmp_path / "x-replay/outputs/standard-output").read_bytes() == piped


def test_a_full_disk_leaves_an_older_archive_whole(archived, tmp_path):
    archived()
    before = tree(tmp_path)
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (20_000, 20_000))
    done = run("archive", "job/run", "-o", "x.zip", cwd=tmp_path, preexec_fn=limit, status=1)
    assert 'cannot write "x.zip": file too large' in done.stderr
    assert tree(tmp_path) == before
