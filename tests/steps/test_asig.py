import numpy as np
import pytest

import jobrunner
from jobrunner.errors import StartjobError
from jobrunner.steps.asig import instantaneous

ATTRIBUTES = ["envelope", "phase", "frequency", "quadrature"]


def noise(traces, samples):
    return np.random.default_rng(samples).normal(size=(traces, samples)).astype(np.float32)


def slow_analytic_signal(samples):
    """By the discrete Fourier transform written out as a matrix."""
    length = samples.shape[1]
    index = np.arange(length)
    fourier = np.exp(-2j * np.pi * np.outer(index, index) / length)
    weights = np.where(2 * index < length, 2, 0)
    weights[2 * index % length == 0] = 1
    return (samples @ fourier * weights) @ fourier.conj() / length


@pytest.mark.parametrize("length", [2, 3, 64, 75, 106, 463])
def test_agrees_with_the_slow_analytic_signal(length):
    samples = noise(9, length)
    signal = slow_analytic_signal(samples)
    found = {name: instantaneous(samples, name, 2.0) for name in ATTRIBUTES}
    np.testing.assert_allclose(found["quadrature"], signal.imag, atol=1e-5)
    polar = found["envelope"] * np.exp(1j * np.radians(found["phase"]))
    np.testing.assert_allclose(polar, signal, atol=1e-5)
    if length > 2:
        hertz = np.gradient(np.unwrap(np.angle(signal)), 0.002, axis=1) / (2 * np.pi)
        np.testing.assert_allclose(found["frequency"], hertz, atol=0.02)


@pytest.mark.parametrize("amplitude", [3.0, 1e-36, 3e38])
def test_a_cosine_of_any_amplitude(amplitude):
    angles = 2 * np.pi * 25 * np.arange(500) * 0.004
    samples = (amplitude * np.cos(angles))[None].astype(np.float32)
    found = {
        name: jobrunner.apply("asig", samples, {"attribute": name}, interval_ms=4).samples[0]
        for name in ATTRIBUTES
    }
    np.testing.assert_allclose(found["envelope"], amplitude, rtol=1e-5)
    np.testing.assert_allclose(found["frequency"], 25, rtol=1e-5)
    np.testing.assert_allclose(found["phase"][:4], [0, 36, 72, 108], atol=1e-3)
    np.testing.assert_allclose(found["quadrature"] / amplitude, np.sin(angles), atol=1e-5)


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_nan_counts_as_zero_and_empty_traces_give_zeros(name):
    samples = noise(4, 50)
    samples[0, 7], samples[1] = 0, samples[0]
    samples[1, 7], samples[2] = np.nan, -0.0
    headers = {"StaCor": [0, 0, 0, 30000]}
    result = jobrunner.apply("asig", samples, {"attribute": name}, interval_ms=4, headers=headers)
    np.testing.assert_array_equal(result.samples[1], result.samples[0])
    assert result.samples[0].any()
    assert not result.samples[2:].any()


@pytest.mark.parametrize("length", [2001, 2003])
def test_a_trace_gives_the_same_bits_alone(length):
    samples = noise(77, length)
    together = instantaneous(samples, "frequency", 2.0)
    for row in (0, 33, 76):
        np.testing.assert_array_equal(
            instantaneous(samples[[row]], "frequency", 2.0)[0], together[row]
        )


def test_one_sample_has_no_frequency():
    with pytest.raises(StartjobError, match="takes two samples"):
        jobrunner.apply("asig", noise(2, 1), {"attribute": "frequency"}, interval_ms=4)
