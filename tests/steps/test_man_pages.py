"""Every flag and card field of the five man pages has a parameter, and every flag parses."""

import re

import pytest

from jobrunner.steps.base.registry import require_step

FLAGS = {
    "mute": "N O ns ne rs re tm vm md nramp tmul dmul A M F D K R off hw1 hw2 float hws H V",
    "eign": "N O C L E V",
    "stat3d": "N AMEAN tstart tskip tend apheight apwidth aplength ildm cldm fdead",
    "hthresh": "N O s e rs re hw nbins min max pct V",
    "response": "N1 N2 O t s e ns ne rs re V",
}
HELP_FLAGS = {"eign": {"H"}}


@pytest.mark.parametrize("program", FLAGS)
def test_every_flag_has_a_parameter(program):
    step = require_step(program)
    declared = {step.legacy(name).flag for name in step.model_fields}
    assert set(FLAGS[program].split()) <= {*declared, *step.input_flags, *step.output_flags}


@pytest.mark.parametrize("program", FLAGS)
def test_the_flags_above_are_those_of_the_pages(data, program):
    page = (data.parent / "manpages" / f"{program}.txt").read_text().partition("DESCRIPTION")[2]
    described = set(re.findall(r"^ {5}-(\w+)\b", page, re.MULTILINE))
    assert described - HELP_FLAGS.get(program, set()) == set(FLAGS[program].split())


@pytest.mark.parametrize("program", FLAGS)
def test_our_conventions_are_marked_as_ours(cli, program):
    assert "not known Amoco behaviour" in " ".join(cli("steps", program).stdout.split())
