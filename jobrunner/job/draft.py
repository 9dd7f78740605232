"""A job as a front end found it, before validation."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from jobrunner.errors import Place, Problem
from jobrunner.files.programs import ProgramFolders
from jobrunner.steps.base import Given
from jobrunner.text import Text


@dataclass
class StepDraft:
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


@dataclass
class Draft:
    name: str
    folder: Path
    """Where relative paths start."""
    steps: list[StepDraft] = field(default_factory=list)
    seed: int = 0
    variables: dict[str, str] = field(default_factory=dict)
    programs: ProgramFolders = field(default_factory=ProgramFolders)
    text: Text | None = None
    """The job file or command line."""
    echoes: list[str] = field(default_factory=list)
    """What a deck's echo commands say."""
    problems: list[Problem] = field(default_factory=list)
    """The front end's own. They are reported together with those of validation and planning."""
    warnings: list[str] = field(default_factory=list)
