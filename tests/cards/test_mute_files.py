import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobrunner.cards.mute import Function, disco, flat, read_functions, tofn, write_functions
from jobrunner.errors import StartjobError
from jobrunner.text import Text, decode

FUNCTIONS = [
    Function(1, [0, 1500], [40, 520]),
    Function(12, [-900, 0, 100, 200, 300, 400, 500, 3000], [400, 50, 60, 70, 80, 90, 100, 1100]),
]
FILES = {
    "tofn": (
        f"{'9TOFN  40     0 520  1500     99999':75}    1\n"
        "1TOFN 400  -900  50     0  60   100  70   200  80   300  90   400 100   500   12\n"
        f"{'9TOFN1100  3000     99999':75}   12\n"
    ),
    "disco": (
        "ON      1\n"
        "       0      40    1500     520\n"
        "ON      12\n"
        "    -900     400       0      50     100      60     200      70\n"
        "     300      80     400      90     500     100    3000    1100\n"
    ),
    "flat": (
        "40 0 1\n520 1500 1\n-1 0 1\n400 -900 12\n50 0 12\n60 100 12\n70 200 12\n80 300 12\n"
        "90 400 12\n100 500 12\n1100 3000 12\n-1 0 12\n"
    ),
}
WRITERS = {"tofn": tofn.write, "disco": disco.write, "flat": flat.write}


def read(content, file_format):
    return read_functions(Text.of("m", content), file_format)


def refusal(content, file_format):
    with pytest.raises(StartjobError) as caught:
        read(content, file_format)
    return str(caught.value)


def card(pairs, record=1):
    return f"{pairs:75}{record:>5}\n"


@pytest.mark.parametrize("file_format", FILES)
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode() + b"\x1a",
        lambda text: text.encode("utf-16"),
        lambda text: ("# café\n\n" + text.lower().replace("\n", "\n\n")).encode("cp1252"),
        lambda text: "".join(line.ljust(80) for line in text.splitlines()).encode("cp037"),
    ],
)
def test_each_format_gives_the_same_functions_however_it_was_saved(file_format, save):
    found = read_functions(decode(save(FILES[file_format]), "m"), file_format)
    assert (found.functions, found.warnings) == (FUNCTIONS, [])


@pytest.mark.parametrize(
    ("actual", "advice"), [("tofn", "neither -F"), ("disco", "with -D"), ("flat", "with -F")]
)
def test_the_wrong_switch_is_answered_with_the_right_one(actual, advice):
    for switch in FILES.keys() - {actual}:
        assert advice in refusal(FILES[actual], switch)


@pytest.mark.parametrize(
    ("pairs", "offsets", "times"),
    [
        ("9TOFN  40     0   0 99999", [0], [40]),
        ("9TOFN  40     0 900 99999", [0, 99999], [40, 900]),
        ("9TDFN40  0     5.E21.5D3     99999", [0, 1500], [40, 500]),
        ("1TOFN  40     0     99999   0     0     99999", [0], [40]),
        ("9TOFN  40       520  1500               99999", [0, 1500], [40, 520]),
    ],
)
def test_tofn_points(pairs, offsets, times):
    assert read(card(pairs), "tofn").functions == [Function(1, offsets, times)]


def test_a_tofn_record_may_stand_on_one_card_only():
    assert read(FILES["tofn"].replace("500   12", "500"), "tofn").functions == FUNCTIONS


def test_disco_fields_may_be_left_justified_and_cards_numbered():
    content = f"{'ON 1':72}MUTE0010\n{'0       40      1500    520':72}MUTE0020\n"
    assert read(content, "disco").functions == FUNCTIONS[:1]


def test_half_a_pair_is_warned_of():
    (warning,) = read("ON 1\n       0      40    1500\n", "disco").warnings
    assert warning.startswith("m:2:25: the time of this pair is blank")


@pytest.mark.parametrize(
    "content",
    [
        "40,0,1\n520,1500,1\n-1,,\n",
        "time\toffset\trecord\n40\t0\t1\n520\t1500\t1\n-1\n",
        'Line 25 mutes\n"40";"0";"1"\n;;\n5.2e2;1.5D3;1.0\n-999;0;0\n',
        "1998 mute picks\n  40.,  0 , 1  # near\n520,\t1500,\t1,,\n-1 0 1",
    ],
)
def test_flat_spellings(content):
    found = read(content, "flat")
    assert (found.functions, found.warnings) == (FUNCTIONS[:1], [])


def test_a_negative_first_time_is_not_dropped_in_silence():
    (warning,) = read("-20 0 1\n50 100 1\n-1\n", "flat").warnings
    assert warning.startswith("m:1:1: a negative time only ends a function")


def test_a_flat_title_and_a_missing_last_terminator_are_told():
    found = read("Mutes\n40 0 1\n520 1500 1\n", "flat")
    assert found.functions == FUNCTIONS[:1]
    assert found.inferred == ["line 1 of m is a title"]
    assert "no negative time ends the last function" in found.warnings[0]


@pytest.mark.parametrize(
    ("file_format", "content", "expected"),
    [
        ("tofn", card("9TOFN  4O     0     99999"), "m:1:6: nTOFN columns 6-9, time in ms"),
        ("tofn", card("9TOFN  40     0"), "without the offset 99999"),
        ("tofn", card("1TOFN  40     0") * 2 + card("9TOFN     99999"), "repeated or out of order"),
        ("tofn", card("9TOFN  40     0     99999  50   100"), "m:1:26: this pair follows"),
        ("tofn", card("1TOFN  40     0") + card("9TOFN     99999", 2), "m:2:76: this card is for"),
        ("tofn", card("9TOFN  40     0     99999", "") * 2, "no record number"),
        ("tofn", card("9TOFN     99999"), "no time-offset pair"),
        ("tofn", " " + card("9TOFN  40     0     99999"), "in columns 1-5"),
        ("tofn", "\n# nothing\n", "no mute function"),
        ("disco", "ON1\n       0      40\n", "ON, a blank and a whole number"),
        ("disco", "       0      40\nON 1\n       0      40\n", 'start with "ON record"'),
        ("disco", "ON 1\n0 40 1500 520\n", "blank inside"),
        ("disco", "ON 1\n0\t40\n", "a tab"),
        ("disco", "ON 1\nON 2\n       0      40\n", "m:1:1: this function has no"),
        ("disco", "ON 1\n       0      40\nOFF 1\n", "-off"),
        ("flat", "4O 0 1\n520 1500 1\n-1\n", 'm:1:1: the time "4O" is not a number'),
        ("flat", "l00 0 1\n520 1500 1\n-1\n", 'the time "l00"'),
        ("flat", "40 0 1\n520,5 1500 1\n", "decimals with a point"),
        ("flat", "40\t0\t1\n520\t1,500\t1\n", "no thousands separator"),
        ("flat", "40;0;1\n520,5;1500\n", "this has 2"),
        ("flat", "#N/A,0,1\n50,9,1\n-1\n", 'the time "#N/A"'),
        ("flat", "40,0,1\n#DIV/0!,9,1\n-1\n", 'the time "#DIV/0!"'),
        ("flat", "about 40,0,1\n50,9,1\n-1\n", "this has 4"),
        ("flat", "Offset (m),Time (ms),Record\n0,40,1\n-1\n", "not in the order"),
        ("flat", "40,0,1\n,-900,1\n50,9,1\n-1\n", 'the time "" is not'),
        ("flat", "40\t0\t1\n\t-900\t1\n50\t9\t1\n-1\n", "this has 2"),
        ("flat", "40,,1\n", 'the offset "" is not'),
        ("flat", "40 nan 1\n", 'the offset "nan"'),
        ("flat", "40 0 1.5\n", "not a whole number"),
        ("flat", "40 0 1\n50 0 2\n", "m:2:6: the record changes from 1 to 2"),
        ("flat", "40 0 1\n" + "x\n" * 500, "and 480 more faults"),
    ],
)
def test_faults_name_place_and_cause(file_format, content, expected):
    assert expected in refusal(content, file_format)


def numbered_cards(numbers):
    *heads, last = numbers
    cards = [f"{n}TOFN  40{n}00000" for n in heads] + [f"{last}TOFN  50900000     99999"]
    return "".join(map(card, cards))


def test_a_missing_tofn_card_is_refused():
    assert "m:2:1: 3TOFN follows 1TOFN (line 1) with no 2TOFN" in refusal(
        numbered_cards("139"), "tofn"
    )
    assert "m:3:1: 4TOFN follows 2TOFN (line 2)" in refusal(numbered_cards("124"), "tofn")
    assert "m:1:1: this function starts with 2TOFN" in refusal(numbered_cards("29"), "tofn")
    for numbers in ("9", "19", "12", "1239", "123456789"):
        assert len(read(numbered_cards(numbers), "tofn").functions[0].offsets) == len(numbers)


@pytest.mark.parametrize("number", ["00000010", "MUTE0010", "ln 00010"])
def test_a_sequence_number_is_not_read_as_a_tofn_record(number):
    told = refusal(f"{'9TOFN  40     0     99999':72}{number}", "tofn")
    assert "m:1:73: columns 73-80 look like a sequence number" in told


def test_a_zero_padded_tofn_record_is_warned_of_once():
    pairs = "9TOFN  40     0     99999"
    (warning,) = read(card(pairs, "00010") + card(pairs, "0020"), "tofn").warnings
    assert warning.startswith("m:1:76: this is read as record 10, but")
    assert read(card(pairs + "   0     0" * 5, 12345), "tofn").warnings == []


@pytest.mark.parametrize(
    "title",
    ["Line 25 1994", "1994 survey", "1994 mutes line 25", "Line 1 1994", "line25", "t x r"],
)
def test_a_flat_title_may_hold_numbers(title):
    found = read(f"{title}\n{FILES['flat']}", "flat")
    assert (found.functions, found.inferred) == (FUNCTIONS, ["line 1 of m is a title"])


@pytest.mark.parametrize(
    "line",
    [
        *("l5OO -3Z37 3", "lOOO O l", "4Oms Om 1", "nan nan 1", "? ? ?", "40 0 one", "40 0 1 near"),
        *("forty 0 1", "40 zero 1", "forty 0 l", "40 msec 0 feet 1", "forty 0 7\n-1 0 0"),
    ],
)
def test_what_may_be_a_mistyped_first_row_is_never_dropped(line):
    told = refusal(f"{line}\n{FILES['flat']}", "flat")
    assert told.startswith("m:1:")
    assert told.count("if this line is a title, start it with #") == 1


def functions_of(offsets, times, most):
    points = st.lists(st.tuples(offsets, times), min_size=1, max_size=most)
    return st.lists(
        st.builds(
            lambda record, pairs: Function(record, *map(list, zip(*pairs, strict=True))),
            st.integers(-9999, 99999),
            points,
        ),
        min_size=1,
        max_size=3,
    )


@pytest.mark.parametrize("file_format", FILES)
@given(functions_of(st.integers(-99999, 99998), st.integers(0, 9999), 62))
def test_each_format_survives_write_then_read(file_format, functions):
    lines = [line for function in functions for line in WRITERS[file_format](function)]
    assert read("\n".join(lines), file_format).functions == functions


@given(functions_of(st.floats(-1e9, 1e9), st.floats(0, 1e9), 5))
def test_some_format_holds_any_function_exactly_in_80_columns(functions):
    lines, file_format = write_functions(functions)
    assert max(map(len, lines)) <= 80
    assert read("\n".join(lines), file_format).functions == functions


EDITS = st.tuples(
    st.integers(0, 250), st.integers(0, 12), st.text('019 \t\n-+.,;"#eDONTF²٣\xa0', max_size=12)
)


@pytest.mark.parametrize("file_format", FILES)
@given(st.lists(EDITS, min_size=1, max_size=4))
def test_a_damaged_file_is_read_or_refused_with_a_place(file_format, edits):
    content = FILES[file_format]
    for at, length, new in edits:
        at %= len(content) + 1
        content = content[:at] + new + content[at + length :]
    try:
        functions, problems = read(content, file_format).functions, ()
    except StartjobError as error:
        functions, problems = [], error.problems
    assert functions or problems
    assert all(str(problem).startswith("m:") for problem in problems)
    assert all(len(each.offsets) == len(each.times_ms) > 0 for each in functions)
