"""Decks, and ways to load them, that several test files use."""

from pathlib import Path

import pytest

from jobrunner.decks.parser import parse_deck
from jobrunner.errors import JobError
from jobrunner.job.build import build_job
from jobrunner.job.yaml_job import parse_yaml
from jobrunner.text import Text

CARDS = """\
1EIGN    3    8    1    4    2    7    4
2EIGN    0         5    T
3EIGN         2   20    8   20    8   90    2   90
4EIGN         2   20    8   20    8   90    2   90
5EIGN    1    2    3    4
"""
DECK = f"""\
#!/bin/csh
# First breaks, then ground roll.
set line = shots
mute -N$line.sgy -tm50 -vm3200 -A |\\
eign -Oclean.sgy
-eign.crd
"
{CARDS}"
"""
SYNTH = "synth --records=2 --traces=12 --samples=120"


def deck(content, *arguments, folder=Path(), **overrides):
    return build_job(parse_deck(Text.of("d.job", content), folder, overrides, arguments).draft)


def yaml_job(content, folder=Path(), **overrides):
    return build_job(parse_yaml(Text.of("j.yaml", content), folder, overrides))


def twin(*steps):
    return yaml_job("steps:\n" + "".join(f"- {step}\n" for step in steps)).meaning()


def problems(content, *arguments, **overrides):
    with pytest.raises(JobError) as caught:
        deck(content, *arguments, **overrides)
    return caught.value.problems


def underlined(problem):
    place = problem.place
    return place.text[place.column - 1 :][: place.width]
