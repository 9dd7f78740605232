from pathlib import Path

import pytest

import jobrunner
from tests.stand_ins import write_stand_ins


@pytest.fixture(scope="session")
def shots(tmp_path_factory):
    """Three records of 40 traces of 300 samples as SU, which is more than a pipe holds."""
    folder = tmp_path_factory.mktemp("shots")
    synth = {"records": 3, "traces": 40, "samples": 300, "interval_ms": 4}
    jobrunner.run(jobrunner.make_job([{"synth": synth}, {"write": "in.su"}], folder=folder))
    return (folder / "in.su").read_bytes()


@pytest.fixture
def run(tmp_path, cli, shots):
    """Runs a deck, or YAML steps in brackets, beside in.su and the stand-ins in bin/."""
    write_stand_ins(tmp_path / "bin")
    Path("in.su").write_bytes(shots)

    def run(job, *options, status=0, programs="bin"):
        Path("j.job").write_text(f"steps: {job}\n" if job.startswith("[") else f"{job}\n")
        granted = ("--programs", programs) if programs else ()
        done = cli("j.job", "--run-dir", "run", *granted, *options)
        assert done.returncode == status, done.stderr
        assert not list(Path().rglob(".startjob-*"))
        return done

    return run
