import numpy as np
import pytest

from jobrunner.errors import StartjobError
from tests.formats.making import noise, segy_bytes, su_bytes, usp_bytes

FILES = {"segy": segy_bytes(noise(10)), "su": su_bytes(noise(10)), "usp": usp_bytes(noise(10), 5)}


@pytest.mark.parametrize("format", FILES)
@pytest.mark.parametrize("count", [300, 320, 340, 2000, 3_200_000])
def test_nuls_at_the_end_are_left_out(format, count, files, pipe):
    got = files.read(FILES[format] + bytes(count), pipe)
    assert np.array_equal(got.traces.samples, noise(10))
    assert len(got.log.warnings) == 1
    assert f"the {count} bytes after trace 10 are all NUL" in got.warnings


def test_less_than_a_header_of_nuls_may_be_a_cut(files):
    with pytest.raises(StartjobError, match="cut short"):
        files.read(FILES["segy"] + bytes(100))


def test_nuls_that_cannot_be_foreseen_are_a_warning(files):
    assert "all NUL bytes" in files.read(FILES["segy"] + bytes(320 * 15000), pipe=True).warnings
    assert "all NUL bytes" in files.read(FILES["segy"] + bytes(320) + FILES["su"]).warnings


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("samples", [20, 33, 740])
def test_uncounted_text_headers_of_nuls(count, samples, files, pipe):
    got = files.read(segy_bytes(noise(10, samples), extended=bytes(3200 * count)), pipe)
    assert np.array_equal(got.traces.samples, noise(10, samples))
    assert f"but there are {count}" in got.warnings


@pytest.mark.parametrize("stated", [0, [4000] + [0] * 9])
def test_zero_traces_are_real_where_headers_are_blank(stated, files, pipe):
    samples = noise(10, 740)
    samples[[0, 8, 9]] = 0
    got = files.read(segy_bytes(samples, ns=0, dt=stated), pipe)
    assert np.array_equal(got.traces.samples, samples)
    assert stated or not got.warnings
