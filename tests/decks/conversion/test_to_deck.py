import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobrunner.decks.conversion import deck_to_yaml, yaml_to_deck
from jobrunner.errors import JobError
from jobrunner.text import Text
from tests.decks.samples import DECK, deck, twin, yaml_job


def to_deck(content):
    return yaml_to_deck(Text.of("j.yaml", content), Path(), Path()).text


def to_yaml(content):
    return deck_to_yaml(Text.of("d.job", content), Path(), Path()).text


def test_the_result_has_man_page_flags_comments_and_variables():
    assert to_deck(
        "# Line 25\n"
        "vars: {line: a b, out: '${line}.su'}\n"
        "steps:\n"
        "  - read: {path: '${line}', key: cdp}\n"
        "  - mute: {time_ms: -5, absolute: true}  # first breaks\n"
        "  - stat3d: {fdead: true}\n"
        "  - write: ${out}\n"
    ) == (
        "#!/bin/csh\n"
        "# Line 25\n"
        'set line = "a b"\n'
        "# first breaks\n"
        'mute -N"${line}" --read.key=cdp -tm-5 -A |\\\n'
        'stat3d -fdead -AMEAN"${line}.su"\n'
    )


def test_a_variable_that_stops_varying_is_told():
    content = (
        "vars: {f: 9}\nsteps:\n- read: ${f}\n- filter: {corners_hz: [1, 2, 3, ${f}]}\n- write: b"
    )
    (note,) = yaml_to_deck(Text.of("j.yaml", content), Path(), Path()).notes
    assert note.startswith("j.yaml:4:24: ")


def test_eign_goes_back_to_cards():
    text = to_deck(to_yaml(DECK))
    assert "\n1EIGN    3    8    1    4    2    7    4" in text
    assert deck(text, line="x").meaning() == deck(DECK, line="x").meaning()


def test_a_branch_from_a_file_reads_the_file_again():
    text = to_deck("steps: [{read: a, as: raw}, mute, {subtract: {minus: raw}}, {write: b}]")
    assert deck(text).meaning() == twin(
        "read: a",
        "{mute: {}, as: m}",
        "{read: a, as: raw}",
        "{subtract: {minus: raw}, from: m}",
        "write: b",
    )


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("steps: [{synth: {}, as: s}, mute, {write: a}, {write: b, from: s}]", "a branch"),
        ("steps: [{synth: {}, as: s}, mute, {subtract: {minus: s}}, {write: a}]", "a branch"),
        ("steps: [synth, mute]", "ends in no write"),
        ("seed: 3\nsteps: [synth, {write: a}]", "seed"),
    ],
)
def test_what_has_no_legacy_form_is_named(content, says):
    with pytest.raises(JobError, match=f"{says}.* no legacy form"):
        to_deck(content)


paths = st.text("ab1-. '\"$\\#|&;<>(){}[]:,*é`=", min_size=1, max_size=120).filter(
    lambda path: "${" not in path and path != "-"
)
times = st.integers(-500, 5000) | st.floats(-500, 5000)
functions = st.lists(st.integers(0, 9000), min_size=1, max_size=20, unique=True).map(
    lambda offsets: [
        {"record": 1, "offsets": sorted(offsets), "times_ms": [x / 4 for x in offsets]}
    ]
)
optional = {
    "tm": times,
    "A": st.booleans(),
    "hws": st.just("sut"),
    "L": paths,
    "functions": functions,
}
steps = st.one_of(
    st.fixed_dictionaries({"mute": st.fixed_dictionaries({}, optional=optional)}),
    st.fixed_dictionaries(
        {"hthresh": st.fixed_dictionaries({"min": times, "pct": st.floats(1, 99)})}
    ),
    st.fixed_dictionaries({"response": st.fixed_dictionaries({"N2": paths})}),
    st.fixed_dictionaries({"write": paths}),
    st.just({"filter": {"corners_hz": [1e-05, 10, 40.5, 50]}}),
)


@given(paths, st.lists(steps, max_size=4), paths)
def test_decks_survive_write_then_read(source, middle, target):
    job = [{"read": source}, {"asig": "phase"}, *middle, {"write": target}]
    content = json.dumps({"steps": job}, indent=1)
    text = to_deck(content)
    assert max(map(len, text.splitlines())) <= 80
    assert deck(text).meaning() == yaml_job(content).meaning()
    assert yaml_job(to_yaml(text)).meaning() == yaml_job(content).meaning()


def test_arguments_go_back_to_their_numbers():
    original = "set out = $3.su\nmute -N$1 -tm${2}0 -O$out"
    text = Text.of("j.yaml", to_yaml(original))
    conversion = yaml_to_deck(text, Path(), Path("elsewhere"))
    assert conversion.text == "#!/bin/csh\nmute -N$1 -tm ${2}0 -O$3.su\n"


@pytest.mark.parametrize(
    "step",
    [
        "filter: {corners_hz: [${arg1}, 10, 40, 50]}",
        "filter: {corners_hz: [5, 9, 40, ${arg1}]}",
        "write: ${arg1}/${arg1.stem}",
    ],
)
def test_a_stand_in_for_an_argument_is_never_written_out(step):
    with pytest.raises(JobError, match="--set arg1=VALUE"):
        to_deck(f"steps:\n- read: a\n- {step}\n- write: b")


@pytest.mark.parametrize("argument", ["a=$b", 'a="b"', "t=" + "1," * 60 + "2"], ids=len)
def test_an_outside_program_s_awkward_argument_survives(argument):
    text = to_deck(f"steps: [program: {{command: [suplane, '{argument}']}}]")
    assert "program suplane" in text
