import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.register_profile("fuzz", max_examples=20_000, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public seismic data, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("the public seismic data is not at ../shared/data")
    return DATA


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs `startjob` in this process, in an empty folder."""
    from jobrunner.cli.main import run_command

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        status = run_command([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, status, out, err)

    return run


@pytest.fixture(scope="session")
def startjob():
    """The command as a subprocess takes it, for pipes and signals."""
    return [sys.executable, "-m", "jobrunner"]
