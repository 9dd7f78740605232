import hashlib
import json
import os
from pathlib import Path

import pytest

from jobrunner.files import head_start
from tests.support import job_file


@pytest.fixture
def started(cli, monkeypatch):
    """Makes a small file count as large, and tells what each run took over."""
    cli(job_file("steps: [synth: {records: 3, samples: 200}, write: in.su]", "make.job"))
    monkeypatch.setattr(head_start, "_LEAST_BYTES", 1000)
    monkeypatch.setattr(head_start, "_CHUNK_BYTES", 1001)
    monkeypatch.setattr(head_start, "_MOST_BYTES", 50_000)
    taken, take = [], head_start.take

    def spy(descriptor):
        for thread in head_start._under_way:
            thread.join()
        taken.append(take(descriptor))
        return taken[-1]

    monkeypatch.setattr(head_start, "take", spy)
    return taken


def input_hash(cli, text):
    assert cli(job_file(text), "--run-dir", "run", "--threads", 2).returncode == 0
    files = json.loads(Path("run/manifest.json").read_text())["files"]
    return next(file["sha256"] for file in files if file["role"] == "input")


@pytest.mark.parametrize("text", ["steps: [read: in.su, write: o.su]", "write -Nin.su -Oo.su"])
def test_the_hash_goes_on_from_the_head_start(cli, started, text):
    assert input_hash(cli, text) == hashlib.sha256(Path("in.su").read_bytes()).hexdigest()
    assert started[0][0] == 50_050


def test_a_wrong_guess_is_not_used(cli, started):
    Path("other.su").write_bytes(os.urandom(5000))
    found = input_hash(cli, "# not other.su\nsteps: [read: in.su, write: o.su]")
    assert (found, started[0]) == (hashlib.sha256(Path("in.su").read_bytes()).hexdigest(), None)


def test_a_file_that_has_changed_since_is_hashed_afresh(cli, started):
    head_start.begin(Path(job_file("steps: [read: in.su]")))
    head_start._under_way[0].join()
    with Path("in.su").open("ab+") as file:
        file.write(b"more")
        file.flush()
        assert head_start.take(file.fileno()) is None
