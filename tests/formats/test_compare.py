import numpy as np
import pytest

from jobrunner.formats.compare import Difference, compare_files
from tests.formats.making import noise, segy_bytes, su_bytes, usp_bytes

SHOTS = np.repeat([1, 2], 10)


@pytest.fixture
def compare(files, small_batches):
    return lambda a, b, *tolerance: compare_files(files.open(a), files.open(b), *tolerance)


def test_the_same_traces_in_three_formats(compare):
    samples = noise(20)
    samples[3, :2] = np.nan, np.inf
    segy = segy_bytes(samples, fldr=SHOTS, offset=7, Horz05=np.nan)
    assert compare(segy, su_bytes(samples, "<", fldr=SHOTS, offset=7, Horz05=np.nan)).identical
    usp = usp_bytes(samples, 10, PrRcNm=SHOTS, DstSgn=7)
    assert compare(usp, segy_bytes(samples, fldr=SHOTS, offset=7, tracl=5)).identical
    assert list(compare(usp, segy_bytes(samples, fldr=SHOTS, offset=8)).words) == ["DstSgn"]


def test_the_first_and_the_largest_difference(compare):
    a = np.full((20, 20), 8.0)
    b = a.copy()
    b[2, 5], b[17, 0], b[19, 19] = 7.5, 6, 7
    pair = su_bytes(a, fldr=SHOTS), su_bytes(b, fldr=SHOTS)
    result = compare(*pair)
    assert (result.first, result.largest) == (
        Difference(1, 3, 6, 8, 7.5),
        Difference(2, 8, 1, 8, 6),
    )
    assert (result.differing_samples, result.relative_difference) == (3, 0.25)
    assert [compare(*pair, tolerance).agrees for tolerance in (0, 0.24, 0.25)] == [
        False,
        False,
        True,
    ]


def test_nan_against_a_number_is_beyond_any_tolerance(compare):
    result = compare(su_bytes(np.array([[1, np.nan]])), su_bytes(np.array([[9.0, 1]])), 1e30)
    assert (result.agrees, result.largest.sample) == (False, 2)


def test_header_words_and_delays(compare):
    other = su_bytes(noise(20), mute=(np.arange(20) > 11) * 9, delrt=np.arange(20) == 4)
    result = compare(su_bytes(noise(20)), other, 1)
    assert result.words["VPick1"] == Difference(1, 13, None, 0, 9)
    assert (result.word_counts, result.agrees) == ({"delrt": 1, "VPick1": 8}, False)


def test_geometry(compare):
    result = compare(su_bytes(noise(20), fldr=SHOTS), su_bytes(noise(12, 9), dt=0, delrt=3))
    assert result.geometry == {
        "traces": "20 and 12",
        "records": "2 and 1",
        "samples": "20 and 9",
        "interval_ms": "4 and none",
        "delay_ms": "0 and 3",
        "record sizes": "trace 11 is in records 2 and 1",
    }
