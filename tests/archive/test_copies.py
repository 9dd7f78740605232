"""`verify` on a backup must not be satisfied by the original, which someone will then delete."""

import json
import shutil
from pathlib import Path

import pytest

from tests.archive.support import make_shots


@pytest.fixture
def project(tmp_path, cli):
    """Runs a job in project/jobs, on an input that it spells as told."""

    def run(spelling, lies_in="project/data", run_dir="project/runs/1"):
        for folder in ("project/jobs", "project/data", lies_in):
            (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        make_shots(tmp_path / lies_in)
        job = f"steps: [read: {spelling.format(tmp_path)}, write: out.sgy]"
        Path("project/jobs/j.job").write_text(job)
        assert cli("project/jobs/j.job", "--run-dir", run_dir).returncode == 0
        shutil.copytree("project", "backup", symlinks=True)
        return run_dir.replace("project", "backup")

    return run


@pytest.mark.parametrize("run_dir", ["project/runs/1", "project/jobs/runs/1"])
@pytest.mark.parametrize(
    ("spelling", "folder"),
    [
        ("shots.sgy", "jobs"),
        ("{}/project/jobs/shots.sgy", "jobs"),
        ("../data/shots.sgy", "data"),
        ("{}/project/data/shots.sgy", "data"),
    ],
)
def test_an_input_that_the_copy_lacks_is_missing(project, cli, spelling, folder, run_dir):
    copy = project(spelling, f"project/{folder}", run_dir)
    whole = cli("verify", copy)
    assert (whole.returncode, "note" in whole.stdout) == (0, False)
    Path(f"backup/{folder}/shots.sgy").unlink()
    done = cli("verify", copy)
    assert (done.returncode, done.stdout.count("MISSING")) == (1, 1)
    assert "keep the original" in done.stdout
    assert cli("archive", copy, "-o", "x.zip").returncode == 0


@pytest.mark.parametrize("name", ["jobs/out.sgy", "jobs/j.job", "runs/1/WRITE.*"])
def test_any_other_file_that_the_copy_lacks_is_missing(project, cli, name):
    copy = project("../data/shots.sgy")
    next(Path("backup").glob(name)).unlink()
    assert cli("verify", copy).stdout.endswith("1 file changed or missing\n")


@pytest.mark.parametrize("run_dir", ["project/runs/1", "project/jobs/runs/1"])
def test_a_link_back_to_the_original_is_no_copy(project, cli, tmp_path, run_dir):
    copy = project("../data/shots.sgy", run_dir=run_dir)
    Path("backup/data/shots.sgy").unlink()
    Path("backup/data/shots.sgy").symlink_to(tmp_path / "project/data/shots.sgy")
    done = cli("verify", copy)
    assert (done.returncode, "it only leads to the original" in done.stdout) == (1, True)


@pytest.mark.parametrize("spelling", ["{}/store/shots.sgy", "../../store/shots.sgy"])
def test_an_input_outside_the_project_is_checked_where_it_is_with_a_note(project, cli, spelling):
    done = cli("verify", project(spelling, "store"))
    assert (done.returncode, "does not hold 1 file" in done.stdout) == (0, True)


def test_a_run_folder_that_was_moved_alone_finds_its_files_but_a_copy_of_it_does_not(project, cli):
    project("../data/shots.sgy")
    shutil.copytree("project/runs/1", "elsewhere/runs/1")
    assert cli("verify", "elsewhere/runs/1").returncode == 1
    shutil.rmtree("project/runs/1")
    done = cli("verify", "elsewhere/runs/1")
    assert (done.returncode, "does not hold 3 files" in done.stdout) == (0, True)


@pytest.mark.parametrize("run_dir", ["project/runs/1", "project/jobs/runs/1", "project/jobs"])
def test_a_copy_that_holds_no_file_is_told_without_the_run_folders_name(project, cli, run_dir):
    copy = project("../data/shots.sgy", run_dir=run_dir)
    for name in ("data/shots.sgy", "jobs/out.sgy", "jobs/j.job"):
        Path("backup", name).unlink()
    manifest = json.loads(Path(copy, "manifest.json").read_text())
    del manifest["job"]["run_folder"]  # as in version 1
    Path(copy, "manifest.json").write_text(json.dumps(manifest))
    assert cli("verify", copy).stdout.endswith("3 files changed or missing\n")


def test_many_files_are_counted_and_not_listed(cli):
    Path("j.job").write_text("steps: [synth: {records: 1, traces: 2, samples: 50}, write: a.su]")
    cli("j.job")
    Path("in").mkdir()
    for number in range(60):
        Path(f"in/{number}.su").write_bytes(Path("a.su").read_bytes() * (1 + number % 2))
    Path("j.job").write_text("steps: [read: in/*.su, write: out.su]")
    assert cli("j.job", "--run-dir", "run").returncode == 0
    said = [cli("archive", "run", "-o", "x.zip", "--max-input-mb", "0.001")]
    shutil.rmtree("in")
    said += [cli(*words.split()) for words in ("verify x.zip", "replay x.zip", "verify run")]
    said.append(cli("archive", "run", "-o", "y.zip"))
    for done in said:
        text = done.stdout + done.stderr
        assert (text.count("\n") < 15, " more" in text) == (True, True), text
    assert cli("verify", "run", "--all").stdout.count("MISSING") == 60
