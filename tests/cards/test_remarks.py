"""Text in a card's unused columns."""

import pytest

from jobrunner.cards.eign import read_cards
from jobrunner.cards.mute import read_functions
from jobrunner.text import Text
from tests.decks.samples import CARDS


def with_text(cards, index, column, text):
    lines = cards.splitlines()
    lines[index] = lines[index].ljust(column - 1) + text
    return Text.of("c", "\n".join(lines))


@pytest.mark.parametrize("index", range(5))
@pytest.mark.parametrize("remark", ["LINE 25", "4711", "A  B   JOB00017"])
def test_a_remark_clear_of_the_last_field_is_a_warning(index, remark):
    found = read_cards(with_text(CARDS, index, 63, remark))
    assert (found.values, found.problems) == (read_cards(Text.of("c", CARDS)).values, [])
    assert found.warnings == [
        f'c:{index + 1}:63: "{remark}" follows the last field, and is taken for a remark'
    ]


@pytest.mark.parametrize(("index", "column"), [(0, 42), (0, 61), (1, 36), (3, 51)])
def test_digits_that_may_have_slipped_are_an_error(index, column):
    (problem,) = read_cards(with_text(CARDS, index, column, "25")).problems
    assert "where the card has no field" in problem.message


@pytest.mark.parametrize("index", [0, 1])
def test_disco_cards_take_remarks(index):
    cards = "ON      5\n       0      40     900     300\n"
    found = read_functions(with_text(cards, index, 66, "LINE 25"), "disco")
    assert found.functions == read_functions(Text.of("c", cards), "disco").functions
    assert "remark" in found.warnings[0]
