"""The --programs options that would let a deck run."""

from __future__ import annotations

import shlex
import shutil
from pathlib import Path

from jobrunner.decks.outside import PROGRAM_STEP
from jobrunner.files.programs import PROGRAM_FORMATS, ProgramFolders
from jobrunner.job.draft import Draft

_DEFAULT_FORMAT = PROGRAM_FORMATS[0]


def with_search_path(granted: ProgramFolders, draft: Draft) -> ProgramFolders:
    """Adds the folders on the PATH that hold the deck's other programs. Conversion runs none."""
    missing = [name for name in _names(draft) if "\0" not in name and not granted.find(name)]
    folders = [Path(found).parent.resolve() for found in map(shutil.which, missing) if found]
    return ProgramFolders((*granted.folders, *((_DEFAULT_FORMAT, each) for each in folders)))


def options_needed(programs: ProgramFolders, draft: Draft) -> str:
    """Returns the options that name the folders which the deck takes programs from."""
    used = {(each.form, each.path.parent) for each in map(programs.find, _names(draft)) if each}
    values = [
        str(folder) if form == _DEFAULT_FORMAT else f"{form}={folder}"
        for form, folder in dict.fromkeys(programs.folders)
        if (form, folder) in used
    ]
    return " ".join(f"--programs {shlex.quote(value)}" for value in values)


def _names(draft: Draft) -> list[str]:
    commands = [s.given.values.get("command") for s in draft.steps if s.name == PROGRAM_STEP]
    return list(dict.fromkeys(each[0] for each in commands if each and isinstance(each, list)))
