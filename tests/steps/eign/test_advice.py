"""What eign tells a user who has chosen badly, and the figures to choose by."""

import re

import numpy as np
import pytest

from jobrunner.errors import JobError
from jobrunner.steps.eign.method import Basis
from tests.steps.eign.common import drop_db, eign, noisy

WHOLE = [{"vertices": [[1, 1], [20, 1], [20, 90], [1, 90]]}]


def test_the_flat_share_of_a_vector():
    vectors = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [2, 0, 0, 0]]) / 2
    assert Basis(np.ones(3), vectors, 1).flat_percents(2) == pytest.approx([100, 0, 50])


@pytest.mark.parametrize(("dip", "flat"), [(0, 100), (2 * np.pi / 3, 0)])
def test_the_listing_tells_flat_vectors_from_dipping_ones(dip, flat):
    traces, samples = np.indices((20, 90))
    listing = eign(np.float32(np.sin(samples / 2.5 - dip * traces))).listing
    assert re.findall(r"(\d+)  target$", listing, re.MULTILINE) == [str(flat)] * 2


def test_one_loud_trace_does_not_rule_the_balanced_drop():
    even, loud = noisy(), noisy()
    loud[0] *= 1000
    result = eign(loud, regions=WHOLE, balance=True)
    plain, balanced = re.search(r"falls by +(\S+) dB, or (\S+) dB as", result.listing).groups()
    assert float(plain) == pytest.approx(drop_db(loud, result.samples), abs=0.01)
    unbalanced = eign(even, regions=WHOLE)
    assert float(balanced) == pytest.approx(drop_db(even, unbalanced.samples), abs=0.2)
    assert "as balanced" not in unbalanced.listing


def test_it_warns_when_the_vectors_are_all_there_are():
    assert "all that the block has" in eign(noisy(), vectors=12).warnings[0]
    assert "all that the block has" not in str(eign(noisy(), vectors=11).warnings)


@pytest.mark.parametrize(
    ("dip", "orders", "warns"), [(0.3, [1, 2], 1), (1.5, [1, 2], 0), (0.3, [3, 4], 0)]
)
def test_it_warns_when_a_chosen_vector_is_mostly_flat(dip, orders, warns):
    traces, samples = np.indices((20, 90))
    waves = 3 * np.sin(samples / 2.5 - dip * traces) + np.sin(samples / 1.5 + 2 * traces)
    warnings = eign(np.float32(waves), orders=orders).warnings
    assert sum("flat across the block" in each for each in warnings) == warns


def test_it_warns_of_a_block_of_many_periods():
    (warning,) = eign(noisy(), regions=WHOLE, block_samples=8, skip_samples=10).warnings
    assert "far more than" in warning
    assert "try skip_samples 2" in warning


@pytest.mark.parametrize("first", [19, 30])
def test_swapped_vertices_are_told_their_order(first):
    with pytest.raises(JobError, match=r"beyond trace 20, and their order is \[trace, sample\]"):
        eign(noisy(), regions=[{"vertices": [[first, 2], [80, 2], [80, 18]]}])


def test_a_refusal_gives_the_span_as_the_help_defines_it():
    with pytest.raises(JobError, match=r"spans 3 traces and 8 samples, .* samples; widen"):
        eign(noisy(), regions=[{"vertices": [[1, 1], [2, 1], [2, 80]]}])
