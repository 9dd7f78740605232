import re
from pathlib import Path

import numpy as np
import pytest

import jobrunner
from jobrunner.errors import JobError, RunError
from tests.steps.eign import slow
from tests.steps.eign.common import (
    NONE_DEAD,
    SHAPE,
    TARGET,
    TILINGS,
    TRAINING,
    WORKED_CARDS,
    dead_words,
    drop_db,
    eign,
    noisy,
)

TRAINED = [{"vertices": TARGET, "training": {"vertices": TRAINING}}]


def test_the_worked_values(cli, data):
    source = data / "field" / "oz25.su"
    Path("deck.job").write_text(f'eign -N{source} -Oclean.su\n-eign.crd\n"\n{WORKED_CARDS}"\n')
    assert cli("deck.job", "--run-dir", "run").returncode == 0
    (listing,) = (path.read_text() for path in Path("run").rglob("EIGN.*"))
    for figure in ("7190", "4606", "3.43509e+13", "27.57", "23.54", "13.56", "12.40", "5.50 dB"):
        assert figure in listing
    ((before,), (after,)) = jobrunner.read(source), jobrunner.read("clean.su")
    region = slow.inside([(43, 250), (46, 480), (26, 1330), (26, 930)], before.samples.shape)
    assert drop_db(before.samples[region], after.samples[region]) == pytest.approx(5.5, abs=0.005)
    assert np.array_equal(before.samples[~region], after.samples[~region])


@pytest.mark.parametrize("embed", [True, False])
@pytest.mark.parametrize("biweight", [0, 6])
def test_the_six_test_records_agree_with_the_slow_version(embed, biweight):
    data, dead = noisy(), np.arange(SHAPE[0]) == 8
    data[8], data[12, 30], data[5, 40] = 1e9, np.nan, np.inf
    vectors = slow.train(data, dead, TRAINING, TILINGS)[1]
    training, target = slow.inside(TRAINING, SHAPE), slow.inside(TARGET, SHAPE)
    good = ~dead[:, None] & np.isfinite(data)
    noise = slow.encode(data, dead, TARGET, TILINGS, vectors[:, [1, 0]], biweight)
    rebuilt = slow.encode(data, dead, TRAINING, TILINGS, vectors[:, [1, 0]])
    more = slow.encode(data - noise, dead, TARGET, TILINGS, vectors[:, [2, 4]], biweight and 8)
    panels = [data, rebuilt, data, noise, data - noise, more]
    expected = [
        np.where(region, np.where(good, panel, data), data if embed else 0)
        for region, panel in zip([training] * 2 + [target] * 4, panels, strict=True)
    ]
    parameters = {
        "regions": TRAINED,
        "orders": [2, 1],
        "biweight": biweight,
        "residual_vectors": 2,
        "residual_orders": [3, 5],
        "residual_biweight": biweight and 8,
        "embed": embed,
        "headers": dead_words(dead),
    }
    result = eign(
        np.stack([noisy(1), data, noisy(2)]), mode=2, output=0, first_record=2, **parameters
    )
    np.testing.assert_allclose(result.samples, expected, atol=0.02 if biweight else 1e-4)
    assert result.headers["RecNum"].tolist() == np.repeat(range(1, 7), SHAPE[0]).tolist()
    for number, panel in enumerate(result.samples, 1):
        np.testing.assert_array_equal(eign(data, output=number, **parameters).samples, panel)


def test_mode_2_gives_five_records_without_a_residual_encoding_or_just_the_one_asked_for():
    records = np.stack([noisy(), noisy(1)])
    assert len(eign(records, mode="test", output="all").samples) == 5
    assert np.array_equal(eign(records, mode="test").samples, eign(records).samples[:1])


def test_output_0_outside_mode_2_is_the_residual():
    result = eign(noisy(), output=0)
    assert np.array_equal(result.samples, eign(noisy()).samples)
    assert "is for mode 2" in result.warnings[0]


def test_records_outside_the_range_pass_unchanged():
    records = np.stack([noisy(seed) for seed in range(4)])
    result = eign(records, first_record=2, last_record=3, embed=False)
    assert (result.samples == records).all(axis=(1, 2)).tolist() == [True, False, False, True]
    assert "there is no record 9" in eign(records, first_record=9).warnings[0]
    with pytest.raises(JobError, match="there is no record 9; the input has 4"):
        eign(records, first_record=9, mode=2)


def test_each_training_region_serves_up_to_its_last_record():
    training = [{"vertices": TRAINING, "last_record": 1}, {"vertices": TARGET, "last_record": 2}]
    result = eign(np.stack([noisy()] * 3), regions=[{"vertices": TARGET, "training": training}])
    expected = [eign(noisy(), regions=TRAINED).samples, eign(noisy()).samples, noisy()]
    assert np.array_equal(result.samples, expected)
    assert "past its last training region (record 3)" in result.warnings[0]


def test_a_record_with_no_training_vector_passes_with_a_warning():
    dead = np.stack([np.arange(SHAPE[0]) % 2 == 0, NONE_DEAD])
    result = eign(np.stack([noisy()] * 2), headers=dead_words(dead), embed=False)
    assert np.array_equal(result.samples[0], noisy())
    assert re.search(r"no block fits.*\(record 1\)", result.warnings[0])


@pytest.mark.parametrize("balance", [False, True])
def test_a_result_too_large_for_a_sample_is_an_error(balance):
    with pytest.raises(RunError, match="the most that a sample can hold"):
        eign(np.sign(noisy()) * 3.4e38, balance=balance)


def test_a_record_of_zeros_stays_zeros():
    result = eign(np.zeros(SHAPE), balance=True, taper=True, biweight=6)
    assert not result.samples.any()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"regions": [{"vertices": [[1, 1], [2, 1], [2, 80]]}]}, "holds no block"),
        ({"regions": [{"vertices": [[31, 1], [40, 1], [40, 80]]}]}, "outside the record"),
        ({"regions": [{"vertices": [[1, 500], [9, 500], [9, 800]]}]}, "not in ms"),
        ({"skip_samples": 99999}, "the block spans"),
        ({"skip_traces": 99999}, "holds no block"),
        ({"balance": True, "balance_ms": 0.5}, "balance_ms is in ms"),
    ],
)
def test_the_plan_refuses_what_cannot_work(parameters, message):
    with pytest.raises(JobError, match=message):
        eign(noisy(), **parameters)


def test_random_location_depends_on_the_seed_and_the_record_number_alone():
    records, staggered = np.stack([noisy()] * 3), {"random_location": True, "overlap_traces": 0}
    result = eign(records, **staggered).samples
    assert not np.array_equal(result[0], result[1])
    assert np.array_equal(eign(records, first_record=3, **staggered).samples[2], result[2])
    assert not np.array_equal(eign(records, seed=1, **staggered).samples[0], result[0])


def test_only_the_first_record_gets_a_table_unless_verbose():
    records = np.stack([noisy()] * 3)
    brief, verbose = eign(records).listing, eign(records, verbose=True).listing
    assert (brief.count("cumulative"), brief.count("vectors carry")) == (1, 2)
    assert verbose.count("cumulative") == 3


def test_a_block_far_shorter_than_the_period_is_told_a_skip_that_works():
    traces, samples = np.indices((20, 600))
    wave = np.sin(2 * np.pi * samples / 50 - traces)
    whole = {"regions": [{"vertices": [[1, 1], [20, 1], [20, 600], [1, 600]]}], "interval_ms": 2}
    *_, warning = eign(wave, skip_samples=1, **whole).warnings
    assert re.search("spans 8 ms.*about 100 ms.*skip_samples 6 with block_samples 8", warning)
    assert not eign(wave, skip_samples=6, block_samples=8, **whole).warnings


def test_a_fans_two_sides_give_one_warning_of_a_short_block():
    shot = jobrunner.apply("synth", None, {"records": 1})
    options = {"headers": {"offset": shot.headers["offset"]}, "interval_ms": 2}
    (warning,) = eign(shot.samples, regions=[{"fan": [300, 1400]}], **options).warnings
    assert warning.endswith("(record 1)")


def test_the_report_has_eigns_views(cli):
    Path("a.job").write_text(
        "steps:\n- synth: {records: 1, traces: 24, samples: 300}\n"
        "- eign: {block_traces: 3, block_samples: 8, skip_samples: 4, vectors: 4, mode: test,\n"
        "         output: all, regions: [{fan: [300, 1300], tail_ms: 100}]}\n"
    )
    assert cli("a.job", "--report", "--run-dir", "run").returncode == 0
    (page,) = (path.read_text() for path in Path("run").rglob("*.html"))
    for title in ("Regions", "Eigenvalues", "Leading eigenvectors", "Test records"):
        assert title in page
