"""Why a run stopped, and where."""

from __future__ import annotations

import signal
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from jobrunner.engine.planning.stage import Stage
from jobrunner.errors import Problem, RunError, StartjobError
from jobrunner.files.outputs import PipeClosedError
from jobrunner.signals import signal_number


@dataclass(frozen=True)
class Failure:
    problems: tuple[Problem, ...]
    where: str = ""
    """The step and record, as in "step 2 (eign), record 17"."""
    signal: int | None = None
    trace: str = ""
    """The Python traceback of a fault that nobody foresaw. Only the listing shows it."""

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        if isinstance(error, StoppedError):
            return error.failure
        if isinstance(error, KeyboardInterrupt):
            number = signal_number(error)
            return cls((Problem(f"stopped by {signal.Signals(number).name}"),), signal=number)
        if isinstance(error, StartjobError):
            closed = isinstance(error, PipeClosedError)
            return cls(error.problems, signal=signal.SIGPIPE if closed else None)
        assert isinstance(error, Exception)
        return cls(
            (Problem(describe_fault(error)),), trace="".join(traceback.format_exception(error))
        )

    def pass_on_interrupt(self) -> None:
        """For a Python caller, Ctrl-C stays what it was once the run has tidied up."""
        if self.signal == signal.SIGINT:
            raise KeyboardInterrupt


def describe_fault(error: Exception) -> str:
    """An exception that nobody meant to raise, as a message."""
    if isinstance(error, MemoryError):
        return "out of memory; use smaller records (see read's key) or fewer --threads"
    if isinstance(error, OSError):
        return f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}"
    return f"unexpected {type(error).__name__}: {error}; the fault is the program's, so report it"


class StoppedError(RunError):
    def __init__(self, failure: Failure) -> None:
        super().__init__(*failure.problems)
        self.args = (failure,)
        self.failure = failure


@contextmanager
def blaming(stage: Stage, first_record: int, last_record: int | None = None) -> Iterator[None]:
    """Gives whatever goes wrong inside the step and the records that it happened at."""
    try:
        yield
    except StoppedError:
        raise
    except (Exception, KeyboardInterrupt) as error:
        failure = Failure.of(error)
        records = f"record {first_record}"
        if last_record not in (None, first_record):
            records = f"records {first_record} to {last_record}"
        problems = failure.problems
        if failure.signal is None:
            problems = tuple(stage.call.given.locate(stage.name, problems))
        where = f"{stage.title}, {records}"
        raise StoppedError(replace(failure, problems=problems, where=where)) from error
