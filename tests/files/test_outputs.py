import errno
import hashlib
import os
import threading
from pathlib import Path

import pytest

from jobrunner.errors import StartjobError
from jobrunner.files.outputs import Outputs, save, whole_file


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


def refuse(*_):
    raise PermissionError(errno.EPERM, "Operation not permitted")


def staged(outputs, folder, *names):
    for name in names:
        output = outputs.stage(folder / name, name)
        output.write(b"new")
        output.close()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(params=["hard links", "no hard links"])
def folder(request, tmp_path, monkeypatch):
    if request.param == "no hard links":
        monkeypatch.setattr(os, "link", refuse)
    (tmp_path / "old").write_bytes(b"old")
    return tmp_path


def test_outputs_replace_older_files_together(folder):
    with Outputs() as outputs:
        staged(outputs, folder, "old", "fresh")
        outputs.commit()
    assert contents(folder) == {"old": b"new", "fresh": b"new"}


@pytest.mark.parametrize("names", [("old", "fresh", "blocked"), ("old", "blocked", "fresh")])
def test_if_one_output_cannot_be_moved_into_place_the_others_are_put_back(folder, names):
    with Outputs() as outputs:
        staged(outputs, folder, *names)
        (folder / "blocked").mkdir()
        with pytest.raises(StartjobError, match="cannot write blocked"):
            outputs.commit()
    assert (contents(folder), outputs.disturbed) == ({"old": b"old"}, False)


def test_an_older_file_that_was_set_aside_returns_if_its_own_replacement_fails(folder):
    with Outputs() as outputs:
        staged(outputs, folder, "old", "fresh")
        outputs.staged[folder / "old"].path.unlink()
        with pytest.raises(StartjobError, match="cannot write old"):
            outputs.commit()
    assert contents(folder) == {"old": b"old"}


def test_an_older_file_that_cannot_be_put_back_is_kept_and_named(folder, monkeypatch):
    moves = iter([os.replace, refuse, refuse])
    with Outputs() as outputs, monkeypatch.context() as patch:
        staged(outputs, folder, "old", "fresh")
        patch.setattr(os, "replace", lambda *paths: next(moves)(*paths))
        with pytest.raises(StartjobError, match="could not be put back") as refusal:
            outputs.commit()
    save(folder / "later", b"a later run clears leftovers")
    (kept,) = folder.glob("old.older-*")
    assert (kept.read_bytes(), outputs.disturbed) == (b"old", True)
    assert str(kept) in str(refusal.value)


def test_a_file_is_flushed_before_it_replaces_another_and_a_new_one_on_request(folder, monkeypatch):
    events, replace = [], os.replace
    monkeypatch.setattr(os, "fsync", lambda descriptor: events.append("flush"))
    monkeypatch.setattr(os, "replace", lambda *paths: (events.append("move"), replace(*paths)))
    save(folder / "fresh", b"new")
    assert events == ["move"]
    save(folder / "old", b"new")
    assert events[1:] == ["flush", "move"]
    with whole_file(folder / "archive", flush=True) as temporary:
        temporary.write_bytes(b"new")
    assert events[3:] == ["flush", "move", "flush"]


def test_many_outputs_in_many_folders_hold_few_descriptors_and_threads(tmp_path):
    def held():
        return len(list(Path("/dev/fd").iterdir())) + threading.active_count()

    before = held()
    with Outputs(hashing=True, threaded=True) as outputs:
        for number in range(60):
            (tmp_path / str(number)).mkdir()
            outputs.stage(tmp_path / str(number) / "out", "out").write(b"a")
        assert held() <= before + 9
        for output in outputs.staged.values():
            output.write(b"b")
            output.close()
            save(output.target.with_name("other"), b"must not clear what is in use")
        assert held() <= before + 1
        hashes = {output.sha256() for output in outputs.staged.values()}
        outputs.commit()
    assert hashes == {hashlib.sha256(b"ab").hexdigest()}
    assert [path.read_bytes() for path in tmp_path.glob("*/out")] == [b"ab"] * 60
    assert not list(tmp_path.glob("*/.*"))


def test_appending_continues_the_older_file_and_then_the_staged_one(folder):
    with Outputs(hashing=True) as outputs:
        for piece in (b" one", b" two"):
            output = outputs.stage(folder / "old", "old", append=True)
            output.write(piece)
            output.close()
        assert contents(folder)["old"] == b"old"
        assert output.sha256() == hashlib.sha256(b"old one two").hexdigest()
        outputs.commit()
    assert contents(folder) == {"old": b"old one two"}
