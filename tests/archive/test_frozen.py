"""Files from the first release. If a test here fails, mend the code and not the file."""

import pytest

from jobrunner.archive.rebuild import rebuild_job
from jobrunner.runs.manifest import parse_manifest
from tests.archive.freeze import FROZEN
from tests.runs.processes import run


def test_the_manifest_gives_back_its_job(tmp_path):
    manifest = parse_manifest((FROZEN / "manifest-v1.json").read_bytes(), "manifest")
    job = rebuild_job(manifest, tmp_path)
    assert [(call.step.name, call.inputs) for call in job.calls] == [
        ("read", ()),
        ("mute", (0,)),
        ("eign", (1,)),
        ("write", (2,)),
        ("subtract", (0, 2)),
        ("write", (4,)),
    ]
    assert (job.seed, job.calls[1].step.velocity, job.calls[2].step.block_samples) == (5, 2000, 4)


# OpenBLAS on x86 takes this as another processor, and rounds differently. Others ignore it.
@pytest.mark.parametrize("env", [{}, {"OPENBLAS_CORETYPE": "Nehalem"}], ids=["as is", "other BLAS"])
def test_the_archive_replays(tmp_path, env):
    lines = run("replay", FROZEN / "archive-v1.zip", cwd=tmp_path, env=env).stdout.splitlines()
    assert lines[-1].endswith((b": identical", b": equal within a tolerance of 0.0001"))
    assert sum(line.startswith(b"output") for line in lines) == 3
