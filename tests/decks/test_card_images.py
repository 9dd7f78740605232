import pytest

from jobrunner.loading import load_job
from tests.decks.samples import CARDS, DECK, deck, problems, twin, underlined

OTHER_CARDS = CARDS.replace("    3    8", "    4    8")
COMMAND = "mute -Nshots.sgy -tm50 -vm3200 -A | eign -Oclean.sgy"


def from_file(tmp_path, cards):
    path = tmp_path / f"{hash(cards)}.crd"
    path.write_text(cards)
    return f"eign: {{C: {path}}}"


@pytest.mark.parametrize(
    "content",
    [
        DECK,
        f"{COMMAND}\n-eign.crd\n{CARDS}",
        f"{COMMAND} -C\n-EIGN.CRD\n\n{CARDS.lower()}\n\necho done",
        f"-eign.crd\n{CARDS}{COMMAND}",
        f'{COMMAND}\n-eign.crd "\n{CARDS}"',
        f'{COMMAND}\n-eign.crd\n"{CARDS.rstrip()}"\nexit',
        f'{COMMAND}\nexit\n-eign.crd\n# why\n  "\n# and why\n{CARDS}  "  ',
    ],
)
def test_in_line_cards_mean_what_a_card_file_does(content, tmp_path):
    mute = "mute: {tm: 50, vm: 3200, A: true}"
    expected = twin("read: shots.sgy", mute, from_file(tmp_path, CARDS), "write: clean.sgy")
    assert deck(content).meaning() == expected


@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
@pytest.mark.parametrize("ending", ["", "\r\n"])
@pytest.mark.parametrize("number", ["{:08}", "JOB{:05}", ""])
def test_a_deck_as_card_images(tmp_path, encoding, ending, number):
    lines = enumerate(DECK.splitlines(), 1)
    images = "".join(f"{line:72}{number.format(10 * n):8}{ending}" for n, line in lines)
    (tmp_path / "tape").write_bytes(images.encode(encoding))
    job = load_job(tmp_path / "tape")
    assert job.meaning() == deck(DECK).meaning()
    assert any("sequence numbers" in note for note in job.inferred) == bool(number)


def test_a_value_that_reaches_column_80_is_no_sequence_number():
    assert deck("mute -N".ljust(71, "a") + " -vm 3200").calls[1].step.velocity == 3200


def test_a_mute_card_keeps_its_record_in_columns_76_to_80():
    card = "9TOFN  50     0 900  3000     99999".ljust(75) + "    7"
    (function,) = deck(f'mute -Na\n-mute.crd\n"\n{card}\n"').calls[1].step.functions
    assert (function.record, function.offsets) == (7, (0, 3000))


def test_blocks_pair_with_calls_in_order(tmp_path):
    (tmp_path / "own.crd").write_text(OTHER_CARDS)
    content = f"eign -Na | eign -Cown.crd | eign -Ob\n-eign.crd\n{CARDS}-eign.crd\n{OTHER_CARDS}"
    first, second = from_file(tmp_path, CARDS), from_file(tmp_path, OTHER_CARDS)
    expected = twin("read: a", first, second, second, "write: b")
    assert deck(content, folder=tmp_path).meaning() == expected


def test_a_bare_flag_says_which_call_takes_the_block():
    job = deck("mute -Na -vm9 | mute -M -F -Ob\n-mute.crd\n50 0 1\n900 3000 1\n-1 0 1\n")
    assert [len(call.step.functions) for call in job.calls[1:3]] == [0, 1]


@pytest.mark.parametrize(
    ("content", "says", "line"),
    [
        ("eign -Na -C", "has no cards", 1),
        (f"eign -Na |\neign\n-eign.crd\n{CARDS}", "has no cards", 2),
        (f"eign -Na\n-eign.crd\n{CARDS}-eign.crd\n{CARDS}", "no call of eign is left", 8),
        (f"mute -Na\n-eign.crd\n{CARDS}", "does not call", 2),
        (f"stat3d -Na\n-stat3d.crd\n{CARDS}", "takes no in-line cards", 2),
        (f'eign -Na\n-eign.crd\n"\n{CARDS}', "no closing", 2),
    ],
)
def test_cards_and_calls_that_do_not_pair(content, says, line):
    (problem,) = problems(content)
    assert says in problem.message
    assert problem.place.line == line


def test_a_bad_card_is_located_in_the_deck():
    (problem,) = problems(DECK.replace("1EIGN    3", "1EIGN   6O"))
    assert (str(problem.place), underlined(problem)) == ("d.job:8:6", "   6O")
