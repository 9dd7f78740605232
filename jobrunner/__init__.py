"""startjob from Python. Only the names here and in `jobrunner.plugin` are public.

>>> import numpy as np, jobrunner
>>> result = jobrunner.apply("gain", np.ones((2, 3)), {"factor": 2}, interval_ms=4)
>>> result.samples.tolist()
[[2.0, 2.0, 2.0], [2.0, 2.0, 2.0]]
"""

from importlib import import_module
from typing import TYPE_CHECKING

from jobrunner.errors import JobError, RunError, StartjobError
from jobrunner.version import __version__

if TYPE_CHECKING:
    from jobrunner.api import (
        Applied,
        Job,
        Record,
        RunResult,
        TraceFile,
        apply,
        load_job,
        make_job,
        read,
        run,
        write,
    )

__all__ = [
    "Applied",
    "Job",
    "JobError",
    "Record",
    "RunError",
    "RunResult",
    "StartjobError",
    "TraceFile",
    "__version__",
    "apply",
    "load_job",
    "make_job",
    "read",
    "run",
    "write",
]


def __getattr__(name: str) -> object:
    # Imported on first use, so that `startjob --help` does not wait for NumPy.
    if name in __all__:
        return getattr(import_module("jobrunner.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
