import os

import pytest

from jobrunner.files import write_behind
from jobrunner.files.write_behind import WriteBehind

MB = 2**20


@pytest.fixture
def advised(monkeypatch):
    """The ranges, in MB, that the system is told to write and drop."""
    ranges = []

    def advise(descriptor, start, length, advice):
        ranges.append((start // MB, (start + length) // MB))

    monkeypatch.setattr(os, "posix_fadvise", advise, raising=False)
    monkeypatch.setattr(os, "POSIX_FADV_DONTNEED", 4, raising=False)
    return ranges


def grow_to(megabytes, will_be_flushed):
    behind = WriteBehind(0, will_be_flushed=will_be_flushed)
    for size in range(megabytes + 1):
        behind.follow(9, size * MB)


def test_a_small_new_file_stays_in_the_cache(advised):
    grow_to(19, will_be_flushed=False)
    assert advised == []


def test_each_range_is_advised_again_once_the_disk_has_had_time(advised):
    grow_to(28, will_be_flushed=False)
    assert advised == [(0, 20), (4, 24), (8, 28)]


@pytest.mark.parametrize(("will_be_flushed", "calls"), [(False, 1), (True, 10)])
def test_only_a_file_that_must_be_flushed_waits_for_a_slow_disk(
    advised, monkeypatch, will_be_flushed, calls
):
    monkeypatch.setattr(write_behind, "_SLOW_SECONDS", -1)
    grow_to(40, will_be_flushed)
    assert len(advised) == calls
