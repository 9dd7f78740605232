"""compute, and formulas as the parameters of other steps."""

from pathlib import Path

import numpy as np
import pytest

import jobrunner
from jobrunner.errors import JobError, RunError
from jobrunner.steps.compute import Compute
from jobrunner.steps.window import Window
from tests.steps.planning import plan, synthetic

SAMPLES = np.ones((2, 3, 2), np.float32)
HEADERS = {"offset": [10, 0, 30], "tracf": [1, 2, 3]}
SYNTH = "steps:\n- synth: {records: 2, traces: 4, samples: 20}\n"


def apply(step, parameters, **headers):
    return jobrunner.apply(step, SAMPLES, parameters, interval_ms=4, headers=HEADERS | headers)


def run(cli, steps):
    Path("a.job").write_text(f"{SYNTH}{steps}\n")
    return cli("a.job")


def marked(message):
    """The characters that an error's carets stand under."""
    lines = message.splitlines()
    at = next(index for index, line in enumerate(lines) if line.strip().startswith("^"))
    return "".join(
        char for char, mark in zip(lines[at - 1], lines[at], strict=False) if mark == "^"
    )


def test_each_formula_sees_the_earlier_ones_and_fractions_are_kept():
    out = apply("compute", "half = tracf / 2\nsource_x = half; offset = offset + Half")
    assert out.headers["source_x"].tolist() == [0.5, 1, 1.5] * 2
    assert out.headers["offset"].tolist() == [10.5, 1, 31.5] * 2
    assert out.warnings == ()


def test_an_integer_word_is_rounded_upwards_with_a_warning():
    out = apply("compute", "cdp = tracf - 1.5")
    assert out.headers["cdp"].tolist() == [0, 1, 2] * 2
    assert "cdp holds whole numbers" in out.warnings[0]


def test_a_result_that_is_not_finite_names_the_trace_unless_it_is_dead():
    with pytest.raises(RunError, match="infinite at record 1, trace 2, where offset is 0"):
        apply("compute", "cdp = 60 / offset")
    out = apply("compute", "cdp = 60 / offset; tstat = 4", StaCor=[0, 30000, 0], cdp=7)
    assert out.headers["cdp"].tolist() == [6, 7, 2] * 2
    assert out.headers["StaCor"].tolist() == [4, 30000, 4] * 2


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ("cdp = ofset", 'did you mean "offset"'),
        ("cdp = a; a = 1", "read before it is set"),
        ("dt = 2000", "describes the time axis"),
        ("cdp + 1", "sets no word"),
        ("cdp = Horz01", "no header word Horz01"),
    ],
)
def test_refusals(formulas, message):
    with pytest.raises(JobError, match=message):
        apply("compute", formulas)


@pytest.mark.parametrize(
    ("steps", "place", "text"),
    [
        ("- compute: |\n    ep = 1  # tracff\n    cdp =  2 * tracff + 1", "5:16", "tracff"),
        ("- compute: |\n    ep = tracf\n    cdp = (ep +\n       ep ^ 2)", "6:11", "^"),
        ("- compute: |\n    ep = 1 - 1\n    cdp = 1 + tracf / ep", "5:15", "tracf / ep"),
        ("- compute:\n  - ep = 1\n  - cdp = ep + epp", "5:16", "epp"),
        ('- kill: {when: "tracf > 1 and foo"}', "3:31", "foo"),
        ("- gain: {factor: 2 * sqr(tracf)}", "3:22", "sqr"),
        ("- window:\n    when: >\n      tracf > 1\n      and bar < 2", "6:11", "bar"),
    ],
)
def test_the_caret_stands_under_the_fault_in_yaml(cli, steps, place, text):
    result = run(cli, steps)
    assert f"a.job:{place}: " in result.stderr
    assert marked(result.stderr) == text


def test_the_caret_stands_under_the_fault_in_a_deck_and_a_command(cli):
    Path("a.job").write_text('set n = 1000\nsynth | kill --when="tracf > $n or foo" -Oa.sgy\n')
    assert marked(cli("a.job").stderr) == "foo"
    cli("synth", "--records=1", "--traces=2", "-Oa.sgy")
    assert marked(cli("kill", "--when=tracf = 1", "-Na.sgy", "-Ob.sgy").stderr) == "="


def test_an_own_word_that_nothing_reads_gets_a_warning(cli):
    assert 'no step reads it; did you mean "offset"?' in run(cli, "- compute: ofset = 1").stderr
    for reader in ("compute: cdp = near", "kill: {when: NEAR}", "window: {where: near, min: 1}"):
        result = run(cli, f"- compute: near = tracf < 3\n- gain: {{factor: 2}}\n- {reader}")
        assert (result.returncode, "no step reads" in result.stderr) == (0, False)


def test_when_picks_traces_and_is_not_computed_for_those_left_out():
    assert apply("window", {"when": "offset and tracf < 3"}).headers["tracf"].tolist() == [1, 1]
    killed = apply("kill", {"when": "30 / offset < 2", "first_trace": 3})
    assert killed.samples[..., 0].tolist() == [[1, 1, 0]] * 2


def test_gain_takes_a_formula():
    out = apply("gain", {"factor": "tracf if tracf % 2 else -1"})
    assert out.samples[..., 1].tolist() == [[1, -1, 3]] * 2


def test_the_grid_and_the_order_are_kept_only_as_far_as_they_hold():
    cube, _ = synthetic(kind="cube", traces=2, samples=2)
    cube = cube.keyed_on("LinInd", order=["LinInd", "-xline", "ep"])

    def after(word):
        return plan(Compute(formulas=f"{word} = 1"), cube).output

    assert after("cdpt").outline.grid() == cube.outline.grid()
    assert after("cdpt").regrouping == cube.regrouping
    assert after("midpoint_x").outline.grid().trace_spacing is None
    assert after("xline").outline.grid() is None
    assert after("xline").regrouping.order == ("LinInd",)


def test_a_condition_on_line_numbers_cuts_the_grid():
    cube, _ = synthetic(kind="cube", records=4, traces=4, samples=2)

    def lines(when):
        grid = plan(Window(when=when), cube).output.outline.grid()
        return grid.record_values, grid.trace_values

    assert lines("iline > 102 and xline in [201, 203]") == (range(103, 105), range(201, 204))
    assert lines("iline > 102 or offset") == (range(101, 105), range(201, 205))


def test_an_unquoted_list_in_a_flow_mapping_is_explained(cli):
    assert "holds [ ] in quotes" in run(cli, "- kill: {when: tracf in [1, 2]}").stderr
