import os

import pytest

from jobrunner.errors import StartjobError
from jobrunner.files.outputs import save


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "job.yaml"
    save(path, b"old")
    with pytest.raises(StartjobError, match="is not a folder"):
        save(path / "inner", b"new")
    monkeypatch.setattr(os, "replace", full)
    with pytest.raises(StartjobError, match="no space left"):
        save(path, b"new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
