import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobrunner.cards.eign import CARDS
from jobrunner.errors import StartjobError
from jobrunner.job.validation import validate_step
from jobrunner.steps.base import Given
from jobrunner.steps.eign import Eign
from jobrunner.text import Text, decode
from tests.steps.eign.common import BLOCK, TARGET, WORKED_CARDS

LINES = WORKED_CARDS.splitlines()


def step_of(values):
    return validate_step(Eign, Given(values=dict(values)), None)


def from_cards(content, **flags):
    return step_of({"cards": decode(content.encode(), "eign.crd"), **flags})


def problems_of(content, **flags):
    with pytest.raises(StartjobError) as caught:
        from_cards(content, **flags)
    return caught.value.problems


def test_every_card_field_has_a_parameter():
    names = {field.name for card in CARDS[:2] for field in card.fields} - {"spare"}
    assert len(names) == 16
    assert all(Eign.legacy(name).card for name in names)


def test_every_field_is_read_from_the_man_pages_columns():
    step = from_cards(
        "1EIGN    4    6    2    3    1    2   12    6    2    9    T\n"
        "2EIGN    2    0    6    F    3    7\n"
        "3EIGN         1    2    3    4    5   60    7    8    4\n"
        "3EIGN        11   12   13   14   15   60   15   60\n"
        "4EIGN        21   22   23   24   25   60   27   28\n"
        "5EIGN    1    2    3    4    5    6    7    8    9   10\n"
        "5EIGN   24   12\n"
        "6EIGN   13   14\n"
    )
    training = [
        {"vertices": [[1, 2], [3, 4], [5, 60], [7, 8]], "last_record": 4},
        {"vertices": [[11, 12], [13, 14], [15, 60]]},
    ]
    assert step == Eign(
        block_traces=4,
        block_samples=6,
        skip_traces=2,
        skip_samples=3,
        overlap_traces=1,
        overlap_samples=2,
        vectors=12,
        orders=[*range(1, 11), 24, 12],
        biweight=6,
        residual_vectors=2,
        residual_orders=[13, 14],
        residual_biweight=9,
        random_location=True,
        mode="test",
        output="encoded_residual",
        embed=False,
        first_record=3,
        last_record=7,
        regions=[{"vertices": [[21, 22], [23, 24], [25, 60], [27, 28]], "training": training}],
    )


def test_blank_fields_take_the_defaults():
    step = from_cards("\n".join(["1EIGN    3    8    0" + " " * 19 + "4", "2EIGN", *LINES[2:4]]))
    defaults = step.model_dump(exclude_defaults=True, exclude={"regions"})
    sizes = {"block_traces": 3, "block_samples": 8, "vectors": 4}
    assert defaults == sizes | {"overlap_traces": 0, "overlap_samples": 0}


@pytest.mark.parametrize(
    "content",
    [
        WORKED_CARDS.lower(),
        WORKED_CARDS.replace("\n", "\r\n\r\n") + "\x1a",
        "".join(f"{line:72}{number:08}" for number, line in enumerate(LINES)),
        "\n".join(reversed(LINES)),
        "\n".join(LINES[:4]),
        WORKED_CARDS.rstrip() + "    0    0",
    ],
)
def test_cards_as_users_have_them(content):
    assert from_cards(content) == from_cards(WORKED_CARDS)


def test_mode_1_needs_no_training_card():
    step = from_cards("\n".join([LINES[0], "2EIGN    1", LINES[3]]), E="eign.vec")
    assert (step.mode, step.regions[0].training) == ("reuse", ())


@pytest.mark.parametrize(
    ("old", "new", "place", "message"),
    [
        ("1EIGN    3", "1EIGN   6O", "1:6", 'block size in traces: "6O" is not an integer'),
        ("1EIGN    3", "1EIGN\t3", "1:6", "a tab"),
        ("    7    4", "    8    4", "1:31", "less than the block's size"),
        ("    7    4", "    7", "1:36", "it is blank"),
        ("    7    4", "    7    4    3", "1:45", "not 6, 7, 8 or 9"),
        ("    7    4", "    7    3", "5:21", "the count at eign.crd:1:36"),
        ("    4    2    7", "    4    77    ", "1:26", "may have slipped"),
        ("2EIGN    0", "2EIGN    3", "2:10", "train (0), reuse (1), test (2)"),
        ("2EIGN    0", "2EIGN    1", "2:10", "needs a vector_file"),
        ("5    T", "6    T", "2:20", "needs residual_vectors"),
        ("5    T", "5    T    5    2", "2:31", "lies before first_record"),
        (LINES[1], "", "1:1", "2EIGN card"),
        (LINES[1], f"{LINES[1]}\n{LINES[1]}", "3:1", "the first is at eign.crd:2:1"),
        ("4EIGN", f"{LINES[2]}\n4EIGN", "3:51", "would never be used"),
        ("5EIGN", "7EIGN", "5:1", "not an EIGN card"),
        ("5EIGN", " 5EIGN", "5:1", "column 1"),
        ("    3    4\n", "    3    3\n", "5:21", "named twice"),
        ("    3    4\n", "    3   25\n", "5:21", "there is no vector 25"),
    ],
)
def test_a_fault_is_one_problem_at_its_columns(old, new, place, message):
    (problem,) = problems_of(WORKED_CARDS.replace(old, new))
    assert str(problem.place) == f"eign.crd:{place}"
    assert message in str(problem)


def test_faults_of_spelling_and_of_value_come_together():
    content = WORKED_CARDS.replace("    7    4", "    9    4").replace("1330", "133O", 1)
    assert sorted(problem.place.line for problem in problems_of(content)) == [1, 3]


def test_a_value_given_both_ways_is_refused():
    (problem,) = problems_of(WORKED_CARDS, vectors="3")
    assert "vectors is also set by the cards" in problem.message


@pytest.mark.parametrize("values", [{}, {"cards": ""}, {"cards": Text.of("a", "mute\nmore\n")}])
def test_no_cards_is_one_problem(values):
    with pytest.raises(StartjobError, match=r"no (EIGN )?card") as caught:
        step_of(values)
    assert len(caught.value.problems) == 1


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ({}, "just one of"),
        ({"vertices": TARGET, "fan": [1, 2]}, "just one of"),
        ({"vertices": TARGET, "tail_ms": 5}, "only with fan"),
        ({"vertices": TARGET[:2]}, "at least 3 corners"),
        ({"fan": [300, 300]}, "no width"),
        ({"fan": [0, 300]}, "greater than"),
        ({"offset_time": [[0, 0], [1e300, 0], [5, 5]]}, "less than"),
    ],
)
def test_a_bad_region_is_refused(region, message):
    with pytest.raises(StartjobError, match=message):
        step_of(BLOCK | {"regions": [region]})


@pytest.mark.parametrize(
    "regions",
    [[{"fan": [1, 2]}], [{"vertices": TARGET}] * 2, [{"vertices": [*TARGET, [1, 40]]}]],
)
def test_what_cards_cannot_hold_is_said(regions):
    with pytest.raises(StartjobError, match="no legacy form"):
        step_of(BLOCK | {"regions": regions}).as_cards()


vertices = st.lists(st.tuples(st.integers(1, 99999), st.integers(0, 99999)), min_size=3, max_size=4)


@st.composite
def steps(draw):
    traces, samples = draw(st.integers(1, 6)), draw(st.integers(1, 9))
    orders = draw(st.permutations(range(1, traces * samples + 1)))
    target, residual = orders[: draw(st.integers(1, 25))], orders[: draw(st.integers(0, 12))][::-1]
    lasts = sorted(draw(st.sets(st.integers(1, 9999), max_size=3)))
    training = [{"vertices": draw(vertices), "last_record": last} for last in lasts]
    return Eign(
        block_traces=traces,
        block_samples=samples,
        skip_samples=draw(st.integers(1, 99)),
        overlap_traces=draw(st.none() | st.integers(0, traces - 1)),
        vectors=len(target),
        orders=target,
        residual_vectors=len(residual),
        residual_orders=residual,
        biweight=draw(st.sampled_from([0, 6, 9])),
        random_location=draw(st.booleans()),
        mode=draw(st.integers(0, 2)),
        output=draw(st.integers(0, 5)),
        embed=draw(st.booleans()),
        last_record=draw(st.none() | st.integers(1, 99999)),
        regions=[{"vertices": draw(vertices), "training": training}],
        vector_file="eign.vec",
        taper=draw(st.booleans()),
    )


@given(steps())
def test_a_step_survives_cards_and_its_resolved_parameters(step):
    lines, flags = step.as_cards()
    assert from_cards("\n".join(lines), **flags) == step
    assert Eign.model_validate(step.model_dump(mode="json")) == step


@given(st.lists(st.tuples(st.integers(0, 190), st.sampled_from("0159 -TO\t\n")), max_size=4))
def test_damaged_cards_give_a_step_or_located_problems(changes):
    characters = list(WORKED_CARDS)
    for index, character in changes:
        characters[index] = character
    try:
        outcome = [from_cards("".join(characters)).vectors]
    except StartjobError as error:
        outcome = [problem.place and problem.place.line for problem in error.problems]
    assert all(outcome)
