"""Whatever a deck holds, it loads or gives our own error."""

import contextlib
import tempfile
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from jobrunner.errors import JobError
from tests.decks.samples import deck

_SIGNS = """$ ${ } $(( )) ( ) [ ] { , .. ' " ` \\ ; | & < > >> 2> # ~ * ? / - = + %
: @ ! ^ \0 \ud800"""
_WORDS = """a $a ${a $1 $# $@ $argv[ :r :gh :q :- := %% 0 9 99999999999999999999 [z-a] [[:x:]] .su
-N -O -e --map for in do done foreach end set setenv export unset shift cd mkdir rm rmdir cat time
echo exit if mute read write sort suximage program"""
PIECES = [*_SIGNS.split(), *(word + end for word in _WORDS.split() for end in ("", " ")), " ", "\n"]
STARTS = ["", "#!/bin/sh\na=x.y\n", "#!/bin/bash\na='p q'\n", "#!/bin/csh\nset a = (x y/z)\n"]
LEADS = [
    "",
    "mute -N",
    "for f in ",
    "foreach f (",
    "set b = ",
    "b=",
    "@ n = ",
    "rm ",
    "cd ",
    "echo ${a",
]
EMPTY = Path(tempfile.gettempdir(), "no such folder")


@given(st.sampled_from(STARTS), st.sampled_from(LEADS), st.lists(st.sampled_from(PIECES)))
def test_no_other_exception_escapes(start, lead, pieces):
    with contextlib.suppress(JobError):
        assert deck(start + lead + "".join(pieces), "one", folder=EMPTY).calls
