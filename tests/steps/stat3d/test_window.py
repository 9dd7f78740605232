import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobrunner.errors import StartjobError
from jobrunner.log import Log
from jobrunner.traces.record import Record, Traces
from tests.steps.stat3d.cubes import aperture, on_grid, plan_for, random_cube, slow_mean, sweep

HALVES = st.tuples(*[st.integers(1, 4)] * 3)


@st.composite
def holed_cubes(draw):
    """A cube with some NaN, and which of its traces are present and live."""
    shape = draw(st.tuples(st.integers(1, 14), st.integers(1, 6), st.integers(1, 5)))
    random = np.random.default_rng(draw(st.integers(0, 999)))
    missing_lines, missing, dead, nan = draw(st.tuples(*[st.sampled_from([0, 0.15, 0.5])] * 4))
    cube = np.where(random.random(shape) < nan, np.nan, random_cube(shape))
    present = (random.random(shape[:2]) >= missing) & (
        random.random((shape[0], 1)) >= missing_lines
    )
    present[shape[0] // 2, 0] = True
    return cube, present, present & (random.random(shape[:2]) >= dead)


def complete(cube):
    everywhere = np.ones(cube.shape[:2], bool)
    return on_grid(cube, everywhere, everywhere)


@given(holed_cubes(), HALVES, st.booleans(), st.booleans())
def test_agrees_with_the_slow_mean(volume, halves, fill_dead, whole_divisor):
    cube, present, live = volume
    stream, records = on_grid(*volume)
    plan = plan_for(stream, **aperture(*halves), fill_dead=fill_dead, whole_divisor=whole_divisor)
    output = Traces.concatenate(sweep(plan, records))

    means, live_after = slow_mean(cube, live, halves, fill_dead, whole_divisor)
    written = present | live_after
    lines, places = np.nonzero(written)
    np.testing.assert_array_equal(output.headers["LinInd"], 50 - 2 * lines)
    np.testing.assert_array_equal(output.headers["DphInd"], 7 + 3 * places)
    np.testing.assert_array_equal(np.diff(output.record_numbers) != 0, np.diff(lines) != 0)
    np.testing.assert_array_equal(output.live, live_after[written])
    np.testing.assert_allclose(output.samples, means[written], atol=1e-6)
    sizes = plan.output.outline.sizes()
    assert sizes is None or sizes.tolist() == [len(record) for record in output.records()]


@given(holed_cubes(), HALVES, st.booleans())
def test_a_record_and_its_neighbours_alone_give_the_same_bits(volume, halves, fill_dead):
    stream, records = on_grid(*volume)
    plan = plan_for(stream, **aperture(*halves), fill_dead=fill_dead)
    assert (plan.records_out(1) is None) == (fill_dead and len(records) < len(volume[0]))
    if plan.records_out(1) is None:
        return
    for index, expected in enumerate(sweep(plan, records)):
        first = max(index - plan.neighbours, 0)
        alone = sweep(plan, records[first : index + plan.neighbours + 1])[index - first]
        assert alone.samples.tobytes() == expected.samples.tobytes()
        np.testing.assert_array_equal(alone.live, expected.live)


def test_two_fills_in_a_row_can_be_split():
    present = np.tri(6, dtype=bool)
    stream, _ = on_grid(random_cube((6, 6, 3)), present, present)
    first = plan_for(stream, fill_dead=True)
    assert plan_for(first.output, fill_dead=True).records_out(3) == 3


@pytest.mark.parametrize("spike", [1e30, 3e38, np.nan, -np.inf])
def test_a_wild_sample_touches_only_the_boxes_that_hold_it(spike):
    cube = random_cube((12, 9, 11))
    stream, records = complete(cube)
    plan = plan_for(stream, **aperture(2, 1, 3))
    clean = Traces.concatenate(sweep(plan, records)).samples.reshape(cube.shape)
    cube[4, 4, 5:7] = spike
    result = Traces.concatenate(sweep(plan, complete(cube)[1])).samples.reshape(cube.shape)

    outside = np.ones(cube.shape, bool)
    outside[2:7, 3:6, 2:10] = False
    np.testing.assert_allclose(result[outside], clean[outside], atol=2e-7)
    expected, _ = slow_mean(cube, np.ones((12, 9), bool), (2, 1, 3))
    np.testing.assert_allclose(result, expected, rtol=1e-6, atol=1e-6)


def test_a_nan_leaves_the_bits_of_other_boxes_alone():
    cube = random_cube((5, 20, 30))
    stream, records = complete(cube)
    clean = sweep(plan_for(stream), records)[2].samples
    cube[2, 0, 0] = np.nan
    np.testing.assert_array_equal(
        sweep(plan_for(stream), complete(cube)[1])[2].samples[4:], clean[4:]
    )


def test_the_window_lets_go_of_records_that_it_has_passed():
    stream, records = complete(random_cube((40, 3, 5)))
    plan = plan_for(stream)
    window, seen = plan.window(), []
    for record in records:
        prepared = plan.prepare(record, Log())
        seen.append(weakref.ref(prepared[1]))
        seen += [weakref.ref(part) for ready in window.push(prepared) for part in ready.parts]
        assert len({id(held()) for held in seen if held() is not None}) <= 7 + 2


@pytest.mark.parametrize(
    ("word", "value", "message"),
    [
        ("DphInd", 8, "trace 1: DphInd 8 is not on the input's grid"),
        ("DphInd", 10, "not one line"),
        ("LinInd", 50, "out of order"),
    ],
)
def test_headers_that_contradict_the_grid_are_refused(word, value, message):
    stream, records = complete(random_cube((3, 3, 5)))
    records[1] = records[1].with_headers(records[1].headers.with_word(word, value))
    with pytest.raises(StartjobError, match=f"record 2.*{message}"):
        sweep(plan_for(stream), records)


def test_a_line_that_runs_backwards_is_filled_in_its_own_order():
    cube, present = random_cube((3, 4, 2)), np.ones((3, 4), bool)
    present[1, 2] = False
    stream, records = on_grid(cube, present, present)
    plan = plan_for(stream, fill_dead=True)
    forwards = sweep(plan, records)[1]
    turned = records[1].take(slice(None, None, -1))
    records[1] = Record.of(turned.samples, turned.headers, 2)
    backwards = sweep(plan, records)[1]
    assert backwards.headers["DphInd"].tolist() == [16, 13, 10, 7]
    np.testing.assert_array_equal(backwards.samples, forwards.samples[::-1])
