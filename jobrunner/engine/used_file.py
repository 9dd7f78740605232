"""What a run knows of each file that it has used."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Role = Literal["job", "side", "input", "output"]


@dataclass(frozen=True)
class UsedFile:
    """One file that a run has read or written, with the size and hash of its bytes."""

    role: Role
    path: str
    """As the job spells it."""
    location: Path | None
    """None for a pipe or a device, whose bytes cannot be had again."""
    size: int | None
    sha256: str | None
    read_as: tuple[str, ...] = ()
    """For an output, the paths by which later steps read it."""
    added_to: bool = False
    """For an input, whether it is what an output held before the job added to it."""
