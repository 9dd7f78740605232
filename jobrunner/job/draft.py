"""A job as a front end found it, before validation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path

from jobrunner.errors import Place, Problem
from jobrunner.files.programs import ProgramFolders
from jobrunner.steps.base import Given
from jobrunner.text import Text


@dataclass
class StepDraft:
    """A step whose values are still text."""

    name: str
    given: Given = field(default_factory=Given)
    """Its keys may be names or flags. The file flags (N, O) become read and write steps."""
    label: str | None = None
    """YAML's ``as``."""
    source: str | None = None
    """YAML's ``from``; None for the step before."""
    label_place: Place | None = None
    source_place: Place | None = None
    broken: bool = False
    """The front end has reported why its values are incomplete, so it cannot run."""
    folder: str = ""
    """Where its relative paths start, from the job's folder: a deck's ``cd`` sets it."""


@dataclass(frozen=True)
class PathDraft:
    """A folder that the job makes, or a file or folder that it has finished with."""

    path: str
    place: Place
    after_steps: int | None = None
    """How many steps come before a deck's command; None for YAML's scratch, which follows all."""
    number: int = 0
    """Its position among the job's folders and removals."""

    @property
    def order(self) -> tuple[float, int]:
        """A key that sorts entries by when they happen."""
        return math.inf if self.after_steps is None else self.after_steps, self.number


@dataclass
class Draft:
    """A whole job whose values are still text."""

    name: str
    folder: Path
    """Where relative paths start."""
    steps: list[StepDraft] = field(default_factory=list)
    folders: list[PathDraft] = field(default_factory=list)
    removals: list[PathDraft] = field(default_factory=list)
    """A deck's ``rm``, or YAML's ``scratch``."""
    seed: int = 0
    variables: dict[str, str] = field(default_factory=dict)
    programs: ProgramFolders = field(default_factory=ProgramFolders)
    text: Text | None = None
    """The job file or command line."""
    echoes: list[str] = field(default_factory=list)
    """What a deck's echo commands say."""
    problems: list[Problem] = field(default_factory=list)
    """The front end's own. They are reported together with those of validation and planning."""
    data_problems: list[Problem] = field(default_factory=list)
    """What is wrong only where the job is to run, such as a ``cd`` to a folder that is absent."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What the front end has taken for what."""
