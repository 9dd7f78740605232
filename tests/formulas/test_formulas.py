import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jobrunner.formulas import FormulaError, evaluate, parse_assignments, parse_formula

COLUMNS = {"a": [-7.0, -2.5, 0.0, 0.5, 3.0, 12.0], "b": [2.0, 0.0, 0.0, -1.5, 3.0, -5.0]}


def values(text):
    return evaluate(parse_formula(text), COLUMNS.__getitem__, np.ones(6, bool))[0].tolist()


def row_by_row(text):
    """What Python itself makes of the formula, with NaN where it fails."""
    names = {"floor": math.floor, "ceil": math.ceil, "sqrt": math.sqrt}
    for a, b in zip(*COLUMNS.values(), strict=True):
        try:
            yield float(eval(text, names | {"a": a, "b": b}))
        except (ZeroDivisionError, ValueError):
            yield math.nan


def combined(parts):
    operators = st.sampled_from("+ - * / // % < <= > >= == != and or".split())  # noqa: SIM905
    functions = st.sampled_from(["abs", "floor", "ceil", "sqrt", "-", "not "])
    return st.one_of(
        st.builds("({} {} {})".format, parts, operators, parts),
        st.builds("({} {} {} {} {})".format, parts, operators, parts, operators, parts),
        st.builds("({}({}))".format, functions, parts),
        st.builds("({} if {} else {})".format, parts, parts, parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
        st.builds("({} {} [{}, 3])".format, parts, st.sampled_from(["in", "not in"]), parts),
    )


@settings(max_examples=100)
@given(st.recursive(st.sampled_from(["a", "b", "0", "2", "0.5"]), combined, max_leaves=8))
def test_a_formula_means_what_it_means_in_python(text):
    np.testing.assert_array_equal(values(text), list(row_by_row(text)))


@given(st.text("ab 01.e+-*/%<>=!()[],;\n#ifnotr_'é", max_size=20))
def test_any_text_is_read_or_refused_at_a_place_within_it(text):
    for parse in (parse_formula, lambda text: parse_assignments("x = " + text)):
        try:
            parse(text)
        except FormulaError as error:
            extract = error.problems[0].extract
        else:
            continue
        assert 0 <= extract.start <= extract.stop <= len(extract.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("round(a)", [-7, -2, 0, 1, 3, 12]),
        ("round(a / 4, 1)", [-1.7, -0.6, 0, 0.1, 0.8, 3]),
        ("INT(a) + Sign(b)", [-6, -2, 0, -1, 4, 11]),
        ("-2 ** 2 + 2 ** -1 + 1e1 + 0x10", [22.5] * 6),
        ("clip(hypot(a, b), 1, 13) if a in [0, 12] else 0", [0, 0, 1, 0, 0, 13]),
        ("degrees(atan2(1, 1)) + cos(pi)  # a comment", [44] * 6),
        ("a / b if isfinite(a / b) else 9", [-3.5, 9, 9, -1 / 3, 1, -2.4]),
        ("1 / b > 0", [1, math.nan, math.nan, 0, 1, 0]),
    ],
)
def test_worked_values(text, expected):
    np.testing.assert_allclose(values(text), expected)


@pytest.mark.parametrize(
    ("text", "at_fault", "message"),
    [
        ("a > 1 && b", "&&", 'write "and"'),
        ("a ^ 2", "^", '"**"'),
        ("a = 2", "=", '"=="'),
        ("a .GT. 2", ".GT.", "compare with"),
        ("a * 0,5", ",", "decimal point"),
        ("a + 012", "012", "leading 0"),
        ("a + 12ms", "12ms", "units"),
        ("a \u2212 1", "\u2212", "plain"),
        ("(a + 1", "(", "never closed"),
        ("a + 1)", ")", "closes no bracket"),
        ("a +", "+", "stops short"),
        ("a b", "b", "missing or a surplus operator"),
        ("a if b", "a if b", 'no "else"'),
        ("1 + sqr(a)", "sqr", 'did you mean "sqrt"'),
        ("1 + min(a)", "min(a)", "2 or more arguments, not 1"),
        ("2 (a + 1)", "2 (a + 1)", "multiply"),
        ("a in b", "a in b", "with a list"),
        ("1 + a.real", "a.real", "cannot stand"),
        ("[a for a in [1]]", "[a for a in [1]]", "cannot stand"),
        ("__import__(a)", "__import__", "no function"),
        ("1e999", "1e999", "too large"),
        ("", "", "empty"),
    ],
)
def test_a_mistake_is_named_at_its_characters(text, at_fault, message):
    with pytest.raises(FormulaError) as caught:
        parse_formula(text)
    (problem,) = caught.value.problems
    assert message in problem.message
    assert problem.extract.text == at_fault


@pytest.mark.parametrize(
    "text",
    ["(" * 500 + "1" + ")" * 500, "-" * 15_000 + "1", "1+" * 9000 + "1", "1+" * 200 + "1"],
    ids=["brackets", "signs", "long sum", "sum"],
)
def test_depth_is_limited(text):
    with pytest.raises(FormulaError, match="over 100 operations deep"):
        parse_formula(text)


def test_size_is_limited_and_a_huge_power_costs_nothing():
    with pytest.raises(FormulaError, match="over 20,000 characters"):
        parse_formula("1" * 20_001)
    assert np.isnan(values("9 ** 9 ** 9 ** 9")).all()


def test_assignments_are_parted_by_lines_and_semicolons():
    text = "  x = 1; y = (a +  # so; far\n   b)\n\n# z = 0\nZ=x == y;"
    assert list(map(str, parse_assignments(text))) == ["x = 1", "y = (a + b)", "Z = x == y"]
