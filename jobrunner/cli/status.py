"""Exit statuses, and the printing of the error that goes with each."""

from __future__ import annotations

import sys

from jobrunner.errors import RunError, StartjobError

DONE, FAILED, REFUSED = 0, 1, 2
BY_SIGNAL = 128
"""Plus the signal's number, as shells have it."""


def report(error: StartjobError) -> int:
    """Print an error, and return the exit status that goes with it."""
    print(error, file=sys.stderr)
    if isinstance(error, RunError):
        return FAILED
    if len(error.problems) > 1:
        print(f"{len(error.problems)} errors; nothing was run", file=sys.stderr)
    return REFUSED
