"""What a deck cannot hold, and how the reader says so."""

from __future__ import annotations

from jobrunner.errors import JobError, Place, Problem
from jobrunner.job.draft import Draft

MAX_PROBLEMS = 1000

USE_A_SHELL = "run the script under its own shell, after `startjob shims DIR`"
COMMAND_OUTPUT = (
    "a deck cannot take a command's output (backquotes); count with $(( )) or @, "
    "pass the value with --set NAME=VALUE, or see `startjob shims`"
)


class FormError(Exception):
    """A form has no value that we can vouch for. Whoever knows its place reports it."""


def over_limit(what: str, place: Place, way_out: str = "split it") -> JobError:
    """Makes the error that ends the reading of a deck which is too large."""
    return JobError(Problem(f"{what}, the limit; {way_out}", place))


class Findings:
    """Collects problems and warnings. A loop reports each only for the first turn that has it."""

    def __init__(self, draft: Draft) -> None:
        self.problems = draft.problems
        self.notes = draft.notes
        self._warnings = draft.warnings
        self._data_problems = draft.data_problems
        self._seen: set[tuple[str, str]] = set()

    def refuse(self, message: str, place: Place) -> None:
        """Records a problem, and stops the reading once there are too many."""
        if self._is_new(message, place):
            self.problems.append(Problem(message, place))
        if len(self.problems) > MAX_PROBLEMS:
            last = Problem(f"reading stops here, at the limit of {MAX_PROBLEMS} errors", place)
            raise JobError(*self.problems, last)

    def refuse_with_data(self, message: str, place: Place) -> None:
        """Records a problem that stops a run, but neither `convert` nor `check --no-data`."""
        if len(self._data_problems) < MAX_PROBLEMS and self._is_new("", place):
            self._data_problems.append(Problem(message, place))

    def warn(self, message: str, place: Place) -> None:
        """Records a warning."""
        if self._is_new(message, place):
            self._warnings.append(f"{place}: {message}")

    def _is_new(self, message: str, place: Place) -> bool:
        count = len(self._seen)
        self._seen.add((message, str(place)))
        return len(self._seen) > count
