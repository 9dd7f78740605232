"""Scratch files: where they go, and whether there is room."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from jobrunner.errors import StartjobError
from jobrunner.files.output_file import StagedOutput, writing
from jobrunner.files.temporaries import Temporaries

_WAY_OUT = "give --scratch another folder"


class Scratch:
    """Makes a run's scratch files, in the folder that the user named or a likely one."""

    def __init__(
        self, named: Path | None, likely: Iterable[Path], temporaries: Temporaries
    ) -> None:
        """`likely` goes before the system's temporary folder, which is often small or in memory."""
        self._named = named
        self._likely = list(likely)
        self._temporaries = temporaries

    def folder(self) -> Path:
        """Choose the folder, or refuse the one that was named."""
        if self._named is None:
            usable = next(filter(_is_writable, self._likely), None)
            return usable or Path(tempfile.gettempdir())
        if not _is_writable(self._named):
            fault = "is not writable" if self._named.is_dir() else "does not exist"
            raise StartjobError(f'the scratch folder "{self._named}" {fault}; {_WAY_OUT}')
        return self._named.absolute()

    def require_room(self, size: int) -> None:
        """Refuse to start what would fill the disk."""
        folder = self.folder()
        if (free := shutil.disk_usage(folder).free) < size:
            raise StartjobError(
                f'it needs {size / 1e6:,.0f} MB of scratch, but "{folder}" has only '
                f"{free / 1e6:,.0f} MB free; make room, or {_WAY_OUT}"
            )

    def new_file(self) -> StagedOutput:
        """Begin a file that the run deletes when it ends, at the latest."""
        folder = self.folder()
        name = f'scratch in "{folder}" (see --scratch)'
        with writing(name):
            path = self._temporaries.new(folder)
        never = path.with_suffix(".never")
        return StagedOutput(path, never, name, hasher=None, keep_open=True, is_scratch=True)


def _is_writable(folder: Path) -> bool:
    return folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)
