"""Where the tests and benchmarks find the public seismic data, which is not part of the project."""

import os
from pathlib import Path

_BESIDE_THE_PROJECT = Path(__file__).resolve().parents[2] / "shared" / "data"

DATA = Path(os.environ.get("STARTJOB_DATA") or _BESIDE_THE_PROJECT).absolute()
WHY_ABSENT = "no public seismic data; name its folder in STARTJOB_DATA (see docs/testing.md)"
