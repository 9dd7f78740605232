"""What a site needs to write a step of its own. docs/architecture.md shows how."""

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import Context, HeaderWord, Step, Transform, param
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.stream import Stream

__all__ = [
    "Context",
    "HeaderWord",
    "Log",
    "ParameterError",
    "Record",
    "Step",
    "Stream",
    "Traces",
    "Transform",
    "param",
]
