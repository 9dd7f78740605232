import numpy as np
import pytest

from benchmarks.quality import records
from benchmarks.quality.methods import Score, groundroll, tuned_eign, tuned_filters


def test_the_score_of_worked_values():
    signal = np.array([3.0, 4.0])
    assert Score.of_values(signal, 0 * signal) == Score(0, 0)
    score = Score.of_values(signal, 0.9 * signal)
    assert (score.decibels, score.kept) == pytest.approx((20, 0.9))


def test_groundroll_blind_beats_the_tuned_methods_on_aliased_noise():
    case = records.synthetic("aliased", shot=records.Shot(25, 32, -1, noise_hz=16, statics_ms=4))
    tuned = [*tuned_filters(case).values(), tuned_eign(case)]
    assert all(0 < each.decibels < 4 for each in tuned)
    assert Score.of(case, groundroll(case, given=False)).decibels > 6


def test_groundroll_meets_its_mark_on_real_noise(data):
    cases = list(records.field_cases(records.PAIRS))
    given, found = (
        np.mean([Score.of(case, groundroll(case, given)).decibels for case in cases])
        for given in (True, False)
    )
    assert given > 7.2
    assert found > given - 0.5
