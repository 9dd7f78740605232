"""A step's manual on the terminal."""

from __future__ import annotations

import sys

from jobrunner.job.reference import as_text
from jobrunner.steps.base import Step


def show_step(step: type[Step], stderr: bool = False) -> None:
    """Print a step's help."""
    print(*as_text(step), sep="\n", file=sys.stderr if stderr else sys.stdout)
