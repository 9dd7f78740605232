import numpy as np
import pytest

import jobrunner
from jobrunner.errors import RunError
from tests.steps.eign import slow
from tests.steps.eign.common import NONE_DEAD, SHAPE, TARGET, TILINGS, drop_db, eign, noisy

OFFSETS = 10 * (np.arange(1, SHAPE[0] + 1) - 8)


def shown(region, offsets=OFFSETS, **options):
    """The samples that a region holds."""
    ones = np.ones(np.shape(offsets) + SHAPE[1:])
    options |= {"regions": [region], "headers": {"offset": offsets}}
    return eign(ones, output="target", embed=False, **options).samples == 1


def test_offset_and_time_mean_the_same_as_trace_and_sample():
    corners = [[10 * (trace - 8), 4 * (sample - 1) + 100] for trace, sample in TARGET]
    result = eign(
        noisy(), regions=[{"offset_time": corners}], headers={"offset": OFFSETS}, delay_ms=100
    )
    assert np.array_equal(result.samples, eign(noisy()).samples)


@pytest.mark.parametrize("side", ["both", "negative", "positive"])
def test_a_fan_follows_a_moving_spread(side):
    offsets = np.stack([OFFSETS, OFFSETS - 50])
    x, times = offsets[..., None], 4 * np.arange(SHAPE[1])
    expected = (times >= 20 + np.abs(x)) & (times <= 20 + 60 + 4 * np.abs(x))
    expected &= {"both": True, "negative": x < 0, "positive": x >= 0}[side]
    region = {"fan": [1000, 250], "intercept_ms": 20, "tail_ms": 60, "side": side}
    assert np.array_equal(shown(region, offsets), expected)


def test_each_side_of_a_fan_has_its_own_training():
    wave = np.sin(np.arange(SHAPE[1]) / 2.5 - np.abs(OFFSETS[:, None]) / 10)
    region = {"fan": [100, 1e9], "tail_ms": 400}
    result = eign(wave, regions=[region], headers={"offset": OFFSETS})
    assert np.abs(result.samples[:, 1:]).max() < 1e-4


def test_an_end_on_spread_needs_no_side():
    result = eign(noisy(), regions=[{"fan": [100, 5000]}], headers={"offset": OFFSETS + 100})
    assert drop_db(noisy(), result.samples) > 3
    assert not result.warnings


def test_a_fan_on_zero_offsets_names_the_way_out():
    with pytest.raises(RunError, match=r"all zero.*compute"):
        eign(noisy(), regions=[{"fan": [300, 900]}])


def test_a_list_of_regions_is_one_after_another():
    first, second = {"vertices": TARGET}, {"vertices": [[1, 1], [12, 1], [12, 90]]}
    in_turn = eign(eign(noisy(), regions=[first]).samples, regions=[second]).samples
    assert np.array_equal(eign(noisy(), regions=[first, second]).samples, in_turn)
    removed = eign(noisy(), regions=[first, second], output="encoded_target", embed=False).samples
    np.testing.assert_allclose(removed, noisy() - in_turn, atol=1e-5)


def test_a_vertex_inside_the_others_is_warned_of():
    triangle = [[1, 1], [20, 1], [10, 90]]
    result = eign(noisy(), regions=[{"vertices": [*triangle, [10, 20]]}])
    assert np.array_equal(result.samples, eign(noisy(), regions=[{"vertices": triangle}]).samples)
    assert "vertex lies inside" in result.warnings[0]


def test_balance_is_eign_on_a_gained_copy():
    data = noisy() * np.geomspace(1000, 1, SHAPE[1], dtype="f4")
    rms = np.array(
        [[np.sqrt(np.mean(row[max(k - 10, 0) : k + 11] ** 2)) for k in range(90)] for row in data]
    )
    vectors = slow.train(data / rms, NONE_DEAD, TARGET, TILINGS)[1][:, :2]
    noise = slow.encode(data / rms, NONE_DEAD, TARGET, TILINGS, vectors)
    result = eign(data, balance=True, balance_ms=80).samples
    np.testing.assert_allclose(result / rms, data / rms - noise, atol=1e-4)


def test_taper_fades_towards_the_regions_edges_but_not_the_records():
    regions = [{"vertices": [[5, 21], [15, 21], [15, 99], [5, 99]]}]
    options = {"regions": regions, "output": "encoded_target", "embed": False}
    plain, tapered = (eign(noisy(), taper=on, **options).samples for on in (False, True))
    weights = np.divide(tapered, plain, out=np.zeros(SHAPE), where=plain != 0)
    np.testing.assert_allclose(weights[9, 19:], [0, 1 / 7, 3 / 7, 5 / 7] + [1] * 67, atol=1e-5)
    np.testing.assert_allclose(weights[3:7, 50], [0, 1 / 3, 1, 1], atol=1e-5)


def rectangle(first_trace, last_trace, first_sample, last_sample):
    traces, samples = (first_trace, last_trace), (first_sample, last_sample)
    return {"vertices": [[trace, sample] for trace in traces for sample in samples]}


@pytest.mark.parametrize(
    ("one", "other", "seam"),
    [
        ((3, 10, 11, 80), (11, 18, 11, 80), np.s_[9:11, 20:70]),
        ((3, 10, 11, 80), (10, 18, 11, 80), np.s_[9:10, 20:70]),
        ((3, 18, 11, 45), (3, 18, 46, 80), np.s_[4:16, 43:47]),
    ],
)
def test_taper_leaves_no_stripe_between_regions_that_abut(one, other, seam):
    traces, samples = np.indices(SHAPE)
    wave = np.float32(np.sin(samples / 2.5 - 2 * traces))
    cleaned = eign(wave, regions=[rectangle(*one), rectangle(*other)], taper=True).samples
    assert drop_db(wave[seam], cleaned[seam]) > 25
    assert drop_db(wave[2, 20:40], cleaned[2, 20:40]) == pytest.approx(3.5, abs=0.1)


@pytest.mark.parametrize("other", [(14, 18, 11, 80), (3, 10, 11, 80), (5, 9, 25, 60)])
def test_taper_treats_regions_that_lie_apart_or_nest_as_separate_calls_would(other):
    regions = [rectangle(3, 10, 11, 80), rectangle(*other)]
    in_turn = noisy()
    for region in regions:
        in_turn = eign(in_turn, regions=[region], taper=True).samples
    np.testing.assert_array_equal(eign(noisy(), regions=regions, taper=True).samples, in_turn)


@pytest.mark.parametrize("output", ["residual", "encoded_target"])
def test_an_auxiliary_trace_is_neither_learned_from_nor_changed(output):
    kinds, loud = np.where(np.arange(SHAPE[0]) == 8, 6, 1), noisy()
    loud[8] *= 1000
    options = {"headers": {"trid": kinds}, "output": output, "embed": False}
    result = eign(loud, **options).samples
    np.testing.assert_array_equal(result[8], loud[8])
    np.testing.assert_array_equal(result[kinds == 1], eign(noisy(), **options).samples[kinds == 1])


def test_ground_roll_goes_and_the_reflections_stay():
    shot = {"records": 1, "first_breaks": 0, "noise": 0}
    both = jobrunner.apply("synth", None, shot)
    signal = jobrunner.apply("synth", None, shot | {"ground_roll": 0}).samples
    result = eign(
        both.samples,
        block_samples=8,
        skip_samples=4,
        vectors=4,
        regions=[{"fan": [300, 1300], "tail_ms": 150}],
        headers={"offset": both.headers["offset"]},
        interval_ms=2,
    )
    assert drop_db(both.samples - signal, result.samples - signal) > 15
    assert np.vdot(result.samples, signal) / np.vdot(signal, signal) > 0.9
