import numpy as np
import pytest

from jobrunner.dsp.interpolation import shifted

SAMPLES = np.arange(200)


@pytest.mark.parametrize("of_nyquist", np.linspace(0, 0.6, 13))
def test_a_shifted_sinusoid_is_within_one_percent(of_nyquist):
    shifts = np.random.default_rng(0).uniform(-9, 9, 300)
    wave = np.exp(1j * np.pi * of_nyquist * SAMPLES)
    real, imaginary = (
        shifted(np.tile(part, (300, 1)).astype(np.float32), shifts)
        for part in (wave.real, wave.imag)
    )
    truth = np.exp(1j * np.pi * of_nyquist * (SAMPLES - shifts[:, None]))
    assert np.abs(real + 1j * imaginary - truth)[:, 15:-15].max() < 0.01


def test_whole_shifts_change_no_value_and_may_pass_the_ends():
    trace = np.random.default_rng(1).normal(size=200).astype(np.float32)
    moved = shifted(np.tile(trace, (5, 1)), [0, 3, -7, 200, -1e30])
    assert (moved[0] == trace).all()
    assert (moved[1] == np.r_[np.zeros(3), trace[:-3]]).all()
    assert (moved[2] == np.r_[trace[7:], np.zeros(7)]).all()
    assert not moved[3:].any()


def test_a_mute_stays_zero():
    trace = np.where((SAMPLES >= 50) & (SAMPLES < 150), 1, 0).astype(np.float32)
    assert np.flatnonzero(shifted(trace[None], 2.5)).tolist() == list(range(52, 153))


def test_nan_and_infinity_move_and_do_not_spread():
    trace = np.ones((1, 200), np.float32)
    trace[0, [40, 90]] = np.nan, -np.inf
    (moved,) = shifted(trace, 2.7)
    assert np.flatnonzero(~np.isfinite(moved)).tolist() == [43, 93]
    assert np.isnan(moved[43])
    assert moved[93] == -np.inf


def test_a_trace_does_not_depend_on_its_neighbours():
    generator = np.random.default_rng(2)
    samples = generator.normal(size=(900, 200)).astype(np.float32)
    samples[5, 7], shifts = np.nan, generator.uniform(-300, 300, 900)
    alone = [shifted(samples[row : row + 1], shifts[row]) for row in range(0, 900, 50)]
    assert np.concatenate(alone).tobytes() == shifted(samples, shifts)[::50].tobytes()
