"""The flag that a message suggests, added to the command, makes that message go away."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.formats.making import noise, segy_bytes, su_bytes, usp_bytes

CASES = {
    "labelled IBM": ("write -Oa.sgy", segy_bytes(noise(5, 100), binary={"format": 1})),
    "format code": ("write -Oa.sgy", segy_bytes(noise(2), binary={"format": 99})),
    "cut short": ("write -Oa.sgy", segy_bytes(noise(3))[:-5]),
    "no sample interval": ("write -Oa.sgy", su_bytes(noise(2), dt=0)),
    "no unit": ("write -Oa.sgy", usp_bytes(noise(2), 2, line={"UnitSc": 0, "SmpInt": 500})),
    "no place": ("write -Oa.sgy", usp_bytes(noise(2), 2, Horz01=1.5)),
    "word holds": ("write -Oa.usp", su_bytes(noise(2), gelev=40000)),
    "become": ("write -Oa.usp", su_bytes(noise(7), fldr=np.maximum(np.arange(7), 4))),
    "is lost": ("swt1d -Oa.sgy", segy_bytes(noise(2, 256), fldr=77)),
}


@pytest.mark.parametrize("message", CASES)
def test_a_hint_works_as_typed(message, cli):
    command, data = CASES[message]
    Path("in").write_bytes(data)
    before = cli(*command.split(), "-Nin").stderr
    assert message in before
    (flag,) = re.findall(r"--(?:map )?[\w.=]+", before)
    after = cli(*command.split(), "-Nin", *flag.split())
    assert after.returncode == 0
    assert message not in after.stderr
