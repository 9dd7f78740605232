"""The examples, and the jobs, commands and Python in the manual, are run as they stand."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = sorted(path.name for path in ROOT.glob("jobs/examples/*.job"))


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("startjob ")]


def job_name(block):
    found = re.match(r"(?:#!.*\n)?# ([\w-]+\.job)\b", block)
    return found and found[1]


RUNNABLE = [
    page
    for page in PAGES
    if any(
        kind == "pycon" or job_name(text) or (kind == "sh" and commands(text))
        for kind, text in blocks(page)
    )
]


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_without_warnings(cli, name):
    cli("examples", "here")
    result = cli(f"here/{name}")
    assert result.returncode == 0, result.stderr
    assert "warning" not in result.stderr
    assert "\noutput " in result.stderr


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_a_page_runs(cli, page):
    cli("examples", ".")
    not_run, names = [], {}
    for kind, text in blocks(page):
        if name := job_name(text):
            Path(name).write_text(text)
            not_run.append(name)
        for arguments in commands(text) if kind == "sh" else ():
            result = cli(*(found for each in arguments for found in expanded(each)))
            assert result.returncode == 0, (arguments, result.stderr)
            not_run = [name for name in not_run if name not in arguments]
        if kind == "pycon":
            session = doctest.DocTestParser().get_doctest(text, names, page.name, None, None)
            assert not doctest.DocTestRunner().run(session, clear_globs=False).failed
            names = session.globs
    for name in not_run:
        result = cli(name)
        assert result.returncode == 0, (name, result.stderr)


def expanded(argument):
    matches = sorted(Path().glob(argument)) if "*" in argument and "=" not in argument else []
    return matches or [argument]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        headings = (
            re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            if anchor and path.exists()
            else []
        )
        anchors = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
        if not path.exists() or (anchor and anchor not in anchors):
            broken.append(f"{target}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
