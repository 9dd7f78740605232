import pytest

from benchmarks import quality


def test_the_untuned_settings_on_the_field_record(data):
    _, *scores = quality.untuned_row(next(quality.cases()))
    assert [each.removed_db for each in scores] == pytest.approx([5.4, 5.8, 4.4], abs=0.1)
    assert all(each.lost_db < 0.6 for each in scores)


def test_eign_removes_noise_in_the_signals_band_and_a_low_cut_does_not():
    case = quality.synthetic_case("aliased", 15)
    block, vectors = quality.trained(case, 5, 16, 1)
    found = quality.eign(case, block, vectors[:3])
    assert found.removed_db > 7
    assert found.lost_db < quality.LOSS_DB
    assert quality.low_cut(case, 14).removed_db < 1
