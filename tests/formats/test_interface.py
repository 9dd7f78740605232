"""Shared code asks a format what it can do, and never tests which format it is."""

import ast
from pathlib import Path

import pytest

import jobrunner
from jobrunner.formats.registry import all_formats

PACKAGE = Path(jobrunner.__file__).parent
NAMES = {name for each in all_formats() for name in (each.name, each.title, *each.extensions)}


def names_tested(source):
    """The lines that compare something with a format's name, title or extension."""
    lines = []
    for node in ast.walk(ast.parse(source)):
        method = getattr(getattr(node, "func", None), "attr", "")
        if isinstance(node, ast.Compare | ast.MatchValue) or method in ("startswith", "endswith"):
            texts = {each.value for each in ast.walk(node) if isinstance(each, ast.Constant)}
            lines += [node.lineno] * bool(texts & NAMES)
    return lines


@pytest.mark.parametrize(
    "source",
    ['a != "su"', 'a in ("x", "usp")', 'a.endswith(".sgy")', 'match a:\n case "SEG-2": pass'],
)
def test_each_kind_of_test_is_found(source):
    assert names_tested(source)


def test_only_its_own_package_tests_the_name_of_a_format():
    own = {PACKAGE / "formats" / each.name for each in all_formats()}
    sources = {path: path.read_text() for path in PACKAGE.rglob("*.py") if path.parent not in own}
    naming = (path for path, text in sources.items() if any(f'"{n}"' in text for n in NAMES))
    assert {path: lines for path in naming if (lines := names_tested(sources[path]))} == {}
