import gzip
import hashlib
import os
import threading

import pytest

from jobrunner.errors import StartjobError
from jobrunner.files.hashing import Hasher
from jobrunner.files.input import Input
from jobrunner.formats.reader import open_traces
from jobrunner.log import Log
from tests.formats.making import grid_words, noise, segy_bytes, whole_records

CUBE = segy_bytes(noise(60), **grid_words(range(1, 7), range(10)))


def facts(data):
    return len(data), hashlib.sha256(data).hexdigest()


@pytest.mark.parametrize("data", [CUBE, gzip.compress(CUBE)], ids=["plain", "gzip"])
@pytest.mark.parametrize("batches", [0, 2, 99])
@pytest.mark.parametrize("surveyed", [False, True])
def test_the_digest_is_of_the_stored_bytes(data, batches, surveyed, files, pipe, small_batches):
    file = files.open(data, pipe)
    if surveyed:
        file.outline.grid()
    list(zip(range(batches), file.read(Log()), strict=False))
    assert file.input.digest() == facts(data)


def test_a_whole_pass_leaves_nothing_to_hash(files, monkeypatch, small_batches):
    file = files.read(CUBE).file
    monkeypatch.delattr(Hasher, "update")
    assert file.input.digest() == facts(CUBE)


def test_what_each_kind_of_input_allows(files):
    inputs = files.input(CUBE), files.input(gzip.compress(CUBE)), files.input(CUBE, pipe=True)
    assert [(each.seekable, each.repeatable) for each in inputs] == [
        (True, True),
        (False, True),
        (False, False),
    ]


def test_a_named_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "fifo")
    with Input(path, "fifo") as source:
        feeder = threading.Thread(target=path.write_bytes, args=[CUBE], daemon=True)
        feeder.start()
        assert len(whole_records(open_traces(source))) == 6
        assert source.digest() == facts(CUBE)


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "no such file"), (".", "is a directory"), ("a\0", "null")]
)
def test_files_that_cannot_be_opened(name, cause, tmp_path):
    with pytest.raises(StartjobError, match=f'cannot read "x": .*{cause}'):
        Input(tmp_path / name, "x").peek(0, 1)


@pytest.mark.parametrize("batches_first", [0, 1])
def test_a_file_that_shrinks_after_the_plan(batches_first, files, small_batches):
    file = files.open(CUBE)
    batches = file.read(Log())
    list(zip(range(batches_first), batches, strict=False))
    os.truncate(file.input.path, len(CUBE) - 320)
    with pytest.raises(StartjobError, match="changed while"):
        list(batches)


def test_damaged_gzip(files, pipe):
    data = bytearray(gzip.compress(CUBE))
    data[-6] ^= 1
    with pytest.raises(StartjobError, match="gzip data fails"):
        files.read(bytes(data), pipe)
