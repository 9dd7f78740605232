"""The Python interface, which `jobrunner` itself exposes."""

from jobrunner.api.arrays import Applied, apply
from jobrunner.api.files import TraceFile, read, write
from jobrunner.api.jobs import RunResult, load_job, make_job, run
from jobrunner.job.model import Job
from jobrunner.traces.record import Record

__all__ = [
    "Applied",
    "Job",
    "Record",
    "RunResult",
    "TraceFile",
    "apply",
    "load_job",
    "make_job",
    "read",
    "run",
    "write",
]
