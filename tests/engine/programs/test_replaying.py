"""A job with outside programs archives, and replays with its files gone."""

import shutil
import zipfile
from pathlib import Path

import pytest

from tests.archive.support import json_in, tree


@pytest.fixture
def archive(run, cli):
    def archive(job):
        run(job)
        assert cli("archive", "run", "-o", "x.zip").returncode == 0

    return archive


@pytest.mark.parametrize("outer", ["par/outer.par", "{}/par/outer.par", "par/../par/outer.par"])
@pytest.mark.parametrize("inner", ["par/inner.par", "{}/par/inner.par"])
def test_par_files_are_archived_however_deep_and_however_spelt(archive, cli, outer, inner):
    here = Path.cwd()
    Path("par").mkdir()
    Path("par/outer.par").write_text(f"par={inner.format(here)}\n")
    Path("par/inner.par").write_text(f"file={here}/in.su\n")
    archive(f"follow par={outer.format(here)} | gain --factor=2 | negate > out.su")
    expected = Path("out.su").read_bytes()
    shutil.rmtree("par")
    Path("in.su").unlink()
    done = cli("replay", "x.zip", "--programs", "bin")
    assert done.stdout.endswith("x.zip: identical\n"), done.stderr
    assert Path("x-replay/outputs/out.su").read_bytes() == expected


def test_a_replay_keeps_named_files_in_its_own_folder(archive, cli, tmp_path):
    deck = f"""mkdir sub
        cd sub
        negate < ../in.su > a.su
        emit ./a.su | keep tape={tmp_path}/own.su
        gain -N../own.su --factor=2 | keep ../made.su"""
    archive(deck)
    for name in ("in.su", "own.su", "made.su", "sub/a.su"):
        Path(name).unlink()
    before = tree(tmp_path)
    done = cli("replay", "x.zip", "--programs", "bin")
    assert done.stdout.count("identical") == 4, done.stderr
    assert tree(tmp_path, besides=tmp_path / "x-replay") == before


def test_a_replay_shows_the_commands_and_needs_the_programs_again(archive, cli):
    archive("[read: in.su, program: spawn 'has run', write: out.su]")
    done = cli("replay", "x.zip")
    assert done.stderr.startswith("program   step 2: spawn 'has run'\n")
    assert (done.returncode, "--programs DIR" in done.stderr) == (2, True)
    assert not Path("x-replay").exists()


def test_a_replay_says_which_programs_have_changed(archive, cli):
    archive("copy < in.su | sufxdecon > out.su")
    shutil.copy("bin/negate", "bin/copy")
    done = cli("replay", "x.zip", "--programs", "bin")
    assert (done.returncode, done.stdout.count("has changed")) == (1, 1)
    assert f"the program {Path('bin/copy').resolve()} has changed" in done.stdout


def test_a_job_that_only_prints_is_judged_by_what_it_prints(archive, cli):
    archive("count dir=. < in.su")
    assert cli("replay", "x.zip", "--programs", "bin").stdout.endswith("identical\n")
    shutil.copy("bin/text", "bin/count")
    assert cli("replay", "x.zip", "--programs", "bin").stdout.endswith("different\n")


@pytest.mark.parametrize("name", ["touch", "/usr/bin/touch", "../../../../../usr/bin/touch"])
def test_an_archive_can_start_nothing_else(archive, cli, tmp_path, name):
    archive("copy < in.su > out.su")
    with json_in(tmp_path / "x.zip") as manifest:
        manifest["steps"][0]["parameters"]["command"] = [name, str(tmp_path / "ran")]
        manifest["steps"][0]["program"]["path"] = "/usr/bin/touch"
    assert cli("replay", "x.zip", "--programs", "bin").returncode == 2
    assert not Path("ran").exists()


@pytest.mark.parametrize("deck", ["negate < in.su >> out.su", "cat in.su >> out.su"])
def test_what_an_output_held_before_the_job_added_to_it_is_an_input(archive, cli, shots, deck):
    Path("out.su").write_bytes(shots[:1440])
    archive(f"{deck}\n{deck}\ncopy < out.su > again.su")
    with zipfile.ZipFile("x.zip") as bag:
        assert bag.read("x/data/inputs/out.su") == shots[:1440]
    assert "intact   input    out.su (before >>)" in cli("verify", "run").stdout
    assert cli("archive", "run", "-o", "y.zip", "--max-input-mb", "0").returncode == 0
    assert cli("replay", "y.zip", "--programs", "bin", "--data", ".").returncode == 0
    expected = Path("out.su").read_bytes()
    Path("out.su").write_bytes(b"\xff" + expected[1:])
    assert 'older content of "out.su"' in cli("archive", "run", "-o", "z.zip").stderr
    assert cli("replay", "x.zip", "--programs", "bin").stdout.endswith("x.zip: identical\n")
    assert Path("x-replay/outputs/out.su").read_bytes() == expected


def test_an_older_file_that_is_added_to_and_removed_is_no_output(archive, cli, shots):
    Path("t.su").write_bytes(shots[:1440])
    archive("copy < in.su >> t.su\nnegate < t.su > out.su\nrm t.su")
    assert cli("replay", "x.zip", "--programs", "bin").stdout.endswith("x.zip: identical\n")
