import pytest

from tests.archive.support import GAIN, make_shots


@pytest.fixture
def ran(tmp_path, cli):
    """Runs a job on shots.sgy in the folder `job`, into `job/run`."""
    folder = tmp_path / "job"
    folder.mkdir()
    make_shots(folder)

    def run(text=GAIN):
        (folder / "j.job").write_text(text)
        done = cli("job/j.job", "--run-dir", "job/run")
        assert done.returncode == 0, done.stderr
        return folder

    return run


@pytest.fixture
def archived(tmp_path, cli, ran):
    """Runs a job as `ran` does, and packs it into x.zip."""

    def archive(text=GAIN, *options):
        ran(text)
        done = cli("archive", "job/run", "-o", "x.zip", *options)
        assert done.returncode == 0, done.stderr
        return tmp_path / "x.zip"

    return archive
