import numpy as np
import pytest

import jobrunner
from jobrunner.errors import StartjobError


def test_a_record_becomes_its_scales_from_the_finest_on():
    samples = np.random.default_rng(0).normal(size=(2, 3, 11)).astype(np.float32)
    parameters, headers = {"wavelet": "HAAR", "levels": 2}, {"offset": np.arange(6).reshape(2, 3)}
    result = jobrunner.apply("swt1d", samples, parameters, interval_ms=4, headers=headers)

    smooth, expected = samples, []
    for spacing in (1, 2):
        earlier = np.roll(smooth, spacing, axis=-1)
        expected.append((earlier - smooth) / 2)
        smooth = (earlier + smooth) / 2
    expected = np.stack([*expected, smooth], axis=1).reshape(6, 3, 11)
    np.testing.assert_allclose(result.samples, expected, atol=1e-6)
    assert np.ravel(result.headers["RecNum"]).tolist() == np.arange(1, 7).repeat(3).tolist()
    assert np.ravel(result.headers["offset"]).tolist() == [0, 1, 2] * 3 + [3, 4, 5] * 3


def test_junk_where_the_threshold_goes_is_cleared():
    result = jobrunner.apply("swt1d", np.ones((2, 9)), {}, interval_ms=4, headers={"Horz05": 3.0})
    assert not np.any(result.headers["Horz05"])


def test_nan_does_not_spread():
    samples = np.zeros((2, 40), np.float32)
    samples[1, 9] = np.nan
    result = jobrunner.apply("swt1d", samples, {}, interval_ms=4)
    assert not result.samples.any()
    assert "taken as zero" in " ".join(result.warnings)


def test_a_wavelet_that_would_not_invert_is_refused():
    with pytest.raises(StartjobError, match=r"not an orthogonal wavelet.*db1 to db38"):
        jobrunner.apply("swt1d", np.ones((2, 40)), {"wavelet": "dmey"}, interval_ms=4)
