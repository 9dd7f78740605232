import numpy as np
import pytest

from jobrunner.plots.scale import Scale
from jobrunner.plots.spectrum import power_spectrum

NOISE = np.random.default_rng(0).standard_normal((20, 1000)).astype(np.float32)


def test_the_clip_ignores_mutes_and_gaps():
    samples = np.zeros((3, 101), np.float32)
    samples[0], samples[1] = -np.arange(1, 102), np.nan
    scale = Scale.fit(samples, "none", percent=50)
    assert scale.clip == 51
    assert scale.shades(np.float32([[-102, 25.5]])).tolist() == [[-1, 0.5]]


def test_the_clip_is_of_what_is_left_to_draw():
    samples = NOISE.copy()
    samples[0] = np.nan
    scale = Scale.fit(samples, rows=100)
    shades = scale.shades(samples)
    assert scale.clip < Scale.fit(samples).clip / 3
    assert (np.abs(shades[1:]) == 1).mean() == pytest.approx(0.01, abs=0.001)
    np.testing.assert_array_equal(np.isnan(shades), np.isnan(samples))


def test_a_record_that_decays_by_orders_of_magnitude_is_gained_and_an_even_one_is_not():
    raw = NOISE * np.logspace(6, 2, 1000, dtype=np.float32)
    late = np.s_[:, 700:800]
    assert Scale.fit(raw, "none").shades(raw)[late].std() < 0.01
    assert Scale.fit(raw).shades(raw)[late].std() > 0.05
    assert Scale.fit(NOISE).levels is None
    assert Scale.fit(raw, clip=5).levels is None


@pytest.mark.parametrize("gain", ["auto", "agc", "none"])
@pytest.mark.parametrize("size", [0, 1e-44, 1, 3e38, np.nan])
def test_any_size_of_amplitude_gives_shades_within_range(size, gain):
    samples = np.sign(NOISE) * np.float32(size)
    shades = Scale.fit(samples, gain).shades(samples)
    np.testing.assert_allclose(shades, np.sign(samples), atol=1e-6)


@pytest.mark.parametrize("interval_ms", [1, 4])
def test_a_spectrum_peaks_at_a_sine_and_sums_to_its_power(interval_ms):
    times = np.arange(400) * interval_ms / 1000
    samples = np.float32([3 * np.sin(2 * np.pi * 50 * times), np.full(400, np.nan)])
    hz, power = power_spectrum(samples, interval_ms)
    assert hz[power.argmax()] == pytest.approx(50)
    assert power.sum() * hz[1] == pytest.approx(3**2 / 2, rel=0.01)
