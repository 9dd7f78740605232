"""Folders that a run makes, and takes away again unless it completes."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from jobrunner.files.outputs import writing


class NewFolders:
    """Makes folders with their parents. It removes only those that it made, and only if empty."""

    def __init__(self, wanted: Iterable[Path], scratch: Iterable[Path] = ()) -> None:
        """All are real paths. Those that lie in `scratch` are removed even after a good run."""
        self._wanted = list(wanted)
        self._scratch = set(scratch)
        self._made: list[Path] = []

    def will_make(self, folder: Path) -> bool:
        """Tell whether a folder is not there yet, and will be once the run has started."""
        is_wanted = any(each.is_relative_to(folder) for each in self._wanted)
        return is_wanted and not os.path.lexists(folder)

    def make(self) -> None:
        """Make the folders."""
        for wanted in self._wanted:
            for folder in (*reversed(wanted.parents), wanted):
                with writing(f'the folder "{folder}"'):
                    if not folder.is_dir():
                        folder.mkdir(exist_ok=True)
                        self._made.append(folder)

    def keep(self) -> None:
        """Let all but the scratch folders stay."""
        self._made = [each for each in self._made if self._scratch & {each, *each.parents}]

    def remove(self) -> None:
        """Remove the folders that were made and not kept."""
        while self._made:
            with suppress(OSError):  # something else has put a file there
                self._made.pop().rmdir()


def why_unmakeable(folder: Path) -> str | None:
    """Return why a folder neither exists nor can be made, if that is so."""
    existing = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    if not existing.is_dir():
        return f"{existing} is a file; choose another name"
    if existing != folder and not os.access(existing, os.W_OK | os.X_OK):
        return f"the folder {existing} is not writable; choose another"
    return None
