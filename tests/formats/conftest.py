import pytest

from jobrunner.traces import record
from tests.formats.making import Files


@pytest.fixture
def files(tmp_path):
    files = Files(tmp_path)
    yield files
    for each in files.inputs:
        each.close()


@pytest.fixture(params=[False, True], ids=["file", "pipe"])
def pipe(request):
    return request.param


@pytest.fixture
def small_batches(monkeypatch):
    """About seven traces of 20 samples to a batch."""
    monkeypatch.setattr(record, "BATCH_BYTES", 2400)
