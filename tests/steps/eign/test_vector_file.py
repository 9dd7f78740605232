import json
from pathlib import Path

import numpy as np
import pytest

from jobrunner.errors import JobError, RunError
from tests.steps.eign import slow
from tests.steps.eign.common import NONE_DEAD, SHAPE, TARGET, TILINGS, dead_words, eign, noisy

FROZEN = Path(__file__).parents[2] / "frozen" / "eign-v1.vec"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "eign.vec"


def reuse(file, **parameters):
    return eign(noisy(1), mode="reuse", vector_file=str(file), **parameters)


def test_saved_vectors_give_the_same_bits_as_training(file):
    tested = eign(np.stack([noisy(), noisy(1)]), mode=2, first_record=2, vector_file=str(file))
    assert np.array_equal(reuse(file).samples, tested.samples[0])


def test_mode_0_saves_the_first_record_that_it_could_train_on(file):
    dead = np.repeat([[False], [True], [False], [False]], SHAPE[0], axis=1)
    records = np.stack([noisy(seed) for seed in range(4)])
    eign(records, first_record=2, headers=dead_words(dead), vector_file=str(file))
    stored = json.loads(file.read_text())
    values = slow.train(noisy(2), NONE_DEAD, TARGET, TILINGS)[0]
    assert stored["record"] == 3
    np.testing.assert_allclose(stored["trainings"][0]["eigenvalues"], values)


def test_a_run_with_nothing_to_save_fails(file):
    with pytest.raises(RunError, match="no vectors to write"):
        eign(noisy(), headers=dead_words(~NONE_DEAD), vector_file=str(file))
    assert not file.exists()


def test_each_side_of_a_fan_is_saved(file):
    fan = {"regions": [{"fan": [100, 5000]}], "headers": {"offset": 10 * np.arange(-10, 10)}}
    trained = eign(noisy(1), vector_file=str(file), **fan)
    assert np.array_equal(reuse(file, **fan).samples, trained.samples)
    with pytest.raises(JobError, match=r"trained on region 1 by side .*; use a fan, or add side"):
        reuse(file)


def test_the_frozen_file_of_version_1_still_reads():
    vectors = slow.train(noisy(), NONE_DEAD, TARGET, TILINGS)[1][:, [0, 2]]
    expected = noisy(1) - slow.encode(noisy(1), NONE_DEAD, TARGET, TILINGS, vectors)
    np.testing.assert_allclose(reuse(FROZEN, orders=[1, 3]).samples, expected, atol=1e-4)


@pytest.mark.parametrize(
    "other", [{"block_traces": 4, "block_samples": 3}, {"skip_samples": 1}, {"interval_ms": 2}]
)
def test_another_geometry_is_refused(other):
    with pytest.raises(JobError, match="is for a 3 by 4 block with skips 1 and 2, at 4 ms"):
        reuse(FROZEN, **other)


def test_another_balance_is_warned_of():
    assert "another setting of balance" in reuse(FROZEN, balance=True).warnings[0]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:900], "damaged"),
        (lambda text: text.replace("[\n[", "[\n[0.5,"), "does not hold 12 vectors"),
        (lambda text: text.replace("0.2", "0.3", 9), "not orthonormal"),
        (lambda text: text.replace('"version":1', '"version":2'), "needs a newer startjob"),
        (lambda text: text.replace('"side"', '"sid"'), "damaged"),
        (lambda text: "1EIGN    3", "not an eigenvector file"),
        (lambda text: "[" * 100_000, "not an eigenvector file"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(file, damage, message):
    file.write_text(damage(FROZEN.read_text()))
    with pytest.raises(JobError, match=message):
        reuse(file)
