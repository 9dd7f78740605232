from unittest import mock

import numpy as np
import pytest

from jobrunner.dsp.compiled import choice
from jobrunner.files.scattered import read_parts

CONTENT = np.random.default_rng(0).integers(0, 256, 5000, np.uint8)


@pytest.fixture(params=["python", "kernel"])
def descriptor(request, tmp_path):
    CONTENT.tofile(tmp_path / "bytes")
    by_kernel = mock.patch.object(choice, "is_kernel", return_value=request.param == "kernel")
    with by_kernel, (tmp_path / "bytes").open("rb") as file:
        yield file.fileno()


def test_parts_come_in_the_order_asked(descriptor):
    random = np.random.default_rng(1)
    offsets, sizes = random.integers(0, 4900, 200), random.integers(0, 100, 200)
    out = np.empty(sizes.sum(), np.uint8)
    assert read_parts(descriptor, offsets, np.cumsum([0, *sizes]), out)
    parts = [CONTENT[at : at + size] for at, size in zip(offsets, sizes, strict=True)]
    np.testing.assert_array_equal(out, np.concatenate(parts))


def test_a_part_past_the_end_is_told(descriptor):
    out = np.empty(30, np.uint8)
    assert not read_parts(descriptor, np.array([0, 4995, 7]), np.array([0, 10, 20, 30]), out)


def test_the_systems_error_is_raised(descriptor):
    with pytest.raises(OSError, match="Bad file descriptor"):
        read_parts(-1, np.array([0]), np.array([0, 9]), np.empty(9, np.uint8))


@pytest.mark.parametrize("bounds", [[0, 5, 10], [-1, 5, 9], [0, 99, 9], [0, 9]])
def test_no_part_goes_outside_the_buffer(descriptor, bounds):
    with pytest.raises(ValueError, match="do not lie in the buffer"):
        read_parts(descriptor, np.array([0, 0]), np.array(bounds), np.empty(9, np.uint8))
