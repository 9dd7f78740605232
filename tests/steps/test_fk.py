"""fk against a slow version, against known events, and on awkward records."""

import numpy as np
import pytest

import jobrunner
from jobrunner.errors import StartjobError
from jobrunner.traces.headers import DELAY_SHIFT

INTERVAL_MS, SAMPLES = 4, 300
EVEN = 10.0 * np.arange(1, 61)
SPLIT = np.r_[-EVEN[:30][::-1] - 17, EVEN[:30] + 14]
UNEVEN = np.round(EVEN + np.random.default_rng(0).uniform(-3, 3, 60))


def fk(samples, offsets=EVEN, words=None, **parameters):
    headers = {"offset": offsets} | (words or {})
    parameters = {"reject": [400, 1400]} | parameters
    return jobrunner.apply("fk", samples, parameters, interval_ms=INTERVAL_MS, headers=headers)


def event(offsets, velocity, start_s, hertz=12, delays_s=0):
    times = np.arange(SAMPLES) * INTERVAL_MS / 1000 + np.reshape(delays_s, (-1, 1))
    phase = (np.pi * hertz * (times - start_s - np.abs(offsets)[:, None] / velocity)) ** 2
    return (1 - 2 * phase) * np.exp(-phase) + 1e-9


def error_db(found, wanted, scale):
    return 10 * np.log10(np.sum((found - wanted) ** 2) / np.sum(scale**2))


def slow_fk(samples, spacing, slow, fast, taper):
    """The definition: mirror the line, pad in time, and weigh one plane wave at a time."""
    traces, length = samples.shape
    plane = np.fft.fft2(np.r_[samples, samples[::-1]], (2 * traces, 2 * length))
    for i, k in enumerate(np.fft.fftfreq(2 * traces, spacing)):
        for j, f in enumerate(np.fft.fftfreq(2 * length, INTERVAL_MS / 1000)):
            velocity = abs(f / k) if k else np.inf
            if velocity > fast:
                outside = (velocity - fast) / (fast * taper - fast)
            else:
                outside = (slow - velocity) / (slow - slow / taper) if velocity < slow else 0
            plane[i, j] *= np.sin(np.pi / 2 * min(outside, 1)) ** 2
    return np.fft.ifft2(plane).real[:traces, :length]


@pytest.mark.parametrize("slow", [0, 400])
def test_it_agrees_with_the_slow_version(slow):
    samples = np.random.default_rng(1).normal(size=(13, 50))
    found = fk(samples, EVEN[:13], reject=[slow, 1400], taper_percent=40).samples
    np.testing.assert_allclose(found, slow_fk(samples, 10, slow, 1400, 1.4), atol=1e-5)


@pytest.mark.parametrize(
    ("truth", "stated"),
    [
        (EVEN, EVEN),
        (-EVEN, -EVEN),
        (SPLIT, SPLIT),
        (SPLIT, np.abs(SPLIT)),
        (UNEVEN, UNEVEN),
        (1.25 * EVEN, np.round(1.25 * EVEN)),
        (np.repeat(EVEN, 2), np.repeat(EVEN, 2)),
        (np.random.default_rng(2).permutation(EVEN),) * 2,
    ],
    ids=["even", "negative", "split", "unsigned", "uneven", "rounded", "doubled", "shuffled"],
)
def test_the_fan_goes_and_a_level_event_stays(truth, stated):
    noise, level = event(truth, 800, 0.15), event(truth, np.inf, 0.5, 30)
    assert error_db(fk(level, stated).samples, level, level) < -80
    assert error_db(fk(noise, stated).samples, 0, noise) < -13


@pytest.mark.parametrize(
    ("velocity", "kept"), [(250, 1), (400, 0), (1400, 0), (1610, 0.5), (1900, 1)]
)
def test_the_soft_edges_lie_outside_the_fan(velocity, kept):
    offsets, times = 10.0 * np.arange(400), np.arange(1000) * INTERVAL_MS / 1000
    wave = np.cos(2 * np.pi * 10 * (times - offsets[:, None] / velocity))
    middle = np.s_[150:250, 400:600]
    assert fk(wave, offsets).samples[middle].std() / wave.std() == pytest.approx(kept, abs=0.04)


def test_nothing_wraps_round():
    samples = np.full((60, SAMPLES), 1e-9)
    samples[0, -20:] = np.diff(np.hanning(22), 2)
    response = np.abs(fk(samples).samples)
    assert response[:, :30].max() < 0.002 * response.max()
    assert response[-3:, -30:].max() < 0.002 * response.max()


def test_spacing_takes_the_place_of_offsets():
    noise = event(EVEN, 800, 0.15)
    np.testing.assert_array_equal(fk(noise, 0 * EVEN, spacing=10).samples, fk(noise).samples)


def test_each_cable_of_a_3d_shot_is_filtered_alone():
    samples, offsets = np.random.default_rng(3).normal(size=(60, SAMPLES)), np.tile(EVEN[:30], 2)
    np.testing.assert_array_equal(
        fk(samples, offsets).samples[30:], fk(samples[30:], EVEN[:30]).samples
    )


def test_what_is_not_data_stays_and_does_not_spread():
    samples = np.float32(event(EVEN, np.inf, 0.5))
    kinds = np.ones(60, int)
    kinds[[10, 11, 59]], samples[[10, 11, 59]] = (2, 2, 6), 1e6
    samples[20, 5], samples[21, 290], samples[30, :40], samples[40] = np.nan, np.inf, 0, 0
    found = fk(samples, words={"trid": kinds}).samples
    np.testing.assert_allclose(found, samples, atol=1e-5)
    assert not found[30, :40].any()


def test_traces_that_start_at_different_times_are_lined_up():
    delays_ms = 18 * (np.arange(60) % 3)
    level = event(EVEN, np.inf, 0.5, delays_s=delays_ms / 1000)
    headers = fk(level).headers.with_implied(DELAY_SHIFT, delays_ms)
    found = jobrunner.apply("fk", level, [400, 1400], interval_ms=INTERVAL_MS, headers=headers)
    assert error_db(found.samples, level, level) < -60


def test_a_record_of_one_trace_passes_with_a_warning():
    result = fk(np.ones((1, SAMPLES)), EVEN[:1])
    assert (result.samples == 1).all()
    assert "fewer than 4 live traces" in result.warnings[0]


@pytest.mark.parametrize(
    ("offsets", "reject", "message"),
    [
        (0 * EVEN, [400, 1400], "all the same.*give spacing"),
        (0 * EVEN + 50, [400, 1400], "all the same.*give spacing"),
        (EVEN, [0.4, 1.4], "km/s"),
        (EVEN, [400, 400], "no width"),
    ],
)
def test_a_likely_mistake_is_named(offsets, reject, message):
    with pytest.raises(StartjobError, match=message):
        fk(event(EVEN, 800, 0.15), offsets, reject=reject)
