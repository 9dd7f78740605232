import numpy as np
import pytest

import jobrunner
from jobrunner.errors import RunError


def static(samples, parameters, **headers):
    return jobrunner.apply("static", samples, parameters, interval_ms=4, headers=headers)


def test_a_sine_moves_by_any_fraction_within_one_percent_up_to_60_percent_of_nyquist():
    hz, shifts_ms = (each.ravel() for each in np.meshgrid([5, 40, 75], [-9.3, -2, 0.7, 13]))
    times_ms = np.arange(200) * 4.0

    def sines(delays_ms):
        return np.sin(2 * np.pi * hz[:, None] * (times_ms - delays_ms) / 1000)

    out = static(sines(0), "source_static_ms / 2", source_static_ms=2 * shifts_ms)
    assert np.abs(out.samples - sines(shifts_ms[:, None]))[:, 10:-10].max() < 0.01
    assert out.headers["applied_static_ms"].tolist() == shifts_ms.tolist()


def test_whole_samples_are_exact_and_only_live_traces_move():
    out = static(
        np.tile([1, 2, np.nan, 4], (3, 1)), -4, trid=[1, 2, 5], applied_static_ms=[10, 0, 0]
    )
    np.testing.assert_array_equal(out.samples, [[2, np.nan, 4, 0], *[[1, 2, np.nan, 4]] * 2])
    assert out.headers["applied_static_ms"].tolist() == [6, 0, 0]
    assert out.headers.dead.tolist() == [False, True, False]


def test_mutes_stay_zero_and_their_times_follow():
    samples = np.ones((3, 50))
    samples[:, :10] = samples[:, 40:] = 0
    out = static(samples, "ep / 10", ep=[105, -500, -1800], mute=40, VPick2=160, muts=[0, 70, 0])
    assert np.flatnonzero(out.samples[0])[[0, -1]].tolist() == [12, 42]
    assert out.headers["mute"].tolist() == [51, 0, 0]
    assert out.headers["VPick2"].tolist() == [171, 110, 1]
    assert out.headers["muts"].tolist() == [0, 20, 0]


def test_times_in_a_file_follow_but_half_of_another_number_does_not(cli):
    def run(*steps):
        jobrunner.run(jobrunner.make_job(list(steps)))

    words = "mute = 40; uint2 = 100 * 2**16 + 5 * (trace == 2)"
    run({"synth": {"records": 1, "traces": 2, "samples": 50}}, {"write": "a.sgy"})
    run({"read": "a.sgy"}, {"compute": words}, {"write": "b.sgy"})
    run({"read": "b.sgy"}, {"static": 8}, {"write": "c.sgy"})
    (record,) = jobrunner.read("c.sgy")
    assert record.headers["mute"].tolist() == [48, 48]
    assert record.headers["VPick2"].tolist() == [108, 100]


@pytest.mark.parametrize(
    ("shift", "warning"),
    [("source_static_ms", "every shift is 0"), (0.024, "not in seconds"), (400, "now all zero")],
)
def test_likely_mistakes_are_named(shift, warning):
    assert warning in static(np.ones((2, 50)), shift).warnings[0]


def test_a_shift_that_is_not_finite_names_the_trace():
    with pytest.raises(RunError, match="infinite at record 1, trace 2"):
        static(np.ones((2, 5)), "8 / offset", offset=[1, 0])
