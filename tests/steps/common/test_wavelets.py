import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from jobrunner.steps.common.wavelets import WAVELETS, decompose, misfit, reconstruct


def noise(traces, samples):
    return np.random.default_rng(samples).normal(size=(traces, samples)).astype(np.float32)


@pytest.mark.parametrize("wavelet", ["haar", "db3", "sym4", "coif2"])
def test_each_scale_is_that_of_pywavelets_but_for_a_shift(wavelet):
    samples = noise(2, 64)
    expected = pywt.swt(samples.astype(np.float64), wavelet, 4, trim_approx=True, norm=True)
    for ours, theirs in zip(decompose(samples, wavelet, 4), expected[::-1], strict=True):
        assert min(np.abs(np.roll(ours, shift, 1) - theirs).max() for shift in range(64)) < 1e-6


@given(st.integers(1, 300), st.sampled_from(WAVELETS), st.integers(1, 10))
def test_any_length_keeps_its_energy_and_inverts(length, wavelet, levels):
    samples = noise(3, length)
    scales = decompose(samples, wavelet, levels)
    assert np.sum(scales**2) == pytest.approx(np.sum(samples**2), rel=1e-5)
    np.testing.assert_allclose(reconstruct(scales, wavelet), samples, atol=3e-6)


def test_the_names_are_those_of_pywavelets():
    families = ("haar", "db", "sym", "coif")
    assert set(WAVELETS) == {name for family in families for name in pywt.wavelist(family)}


@pytest.mark.parametrize("wavelet", ["sym4", "db8", "coif2"])
def test_a_spike_keeps_its_time_and_leaves_far_samples_zero(wavelet):
    samples = np.zeros((1, 2001), np.float32)
    samples[0, 1000] = 1
    for level, scale in enumerate(decompose(samples, wavelet, 4)[:, 0]):
        assert abs(np.average(np.arange(2001), weights=scale**2) - 1000) <= 2 ** (level + 1)
        assert not scale[:700].any()


def test_misfit_tells_other_wavelets_and_levels():
    scales = decompose(noise(1, 501), "sym4", 4)
    assert misfit(scales, "sym4") < 1e-6
    assert misfit(scales, "db4") > 0.1
    assert misfit(scales[:4], "sym4") > 0.1
    assert misfit(0 * scales, "sym4") == 0
