"""Finds the files that a manifest describes: where the run left them, or by their hashes."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from jobrunner.errors import StartjobError, system_reason
from jobrunner.files.hashing import hash_file
from jobrunner.runs.manifest import FileEntry, JobEntry

_ROLE_NAMES = {"job": "job file", "side": "side file", "input": "input", "output": "output"}


def title(file: FileEntry) -> str:
    return f'the {_ROLE_NAMES[file.role]} "{file.path}"'


def places(file: FileEntry, job: JobEntry, run_dir: Path) -> list[Path]:
    """Where a file may be, the likeliest first: it may have moved along with the run folder."""
    if file.location is None:
        return []
    folder = Path(os.path.normpath(run_dir.resolve() / job.folder_from_run))
    location = Path(file.location)
    if location.is_relative_to(job.folder):
        return [folder / location.relative_to(job.folder), location, folder / file.path]
    return [location, folder / file.path]


def locate(file: FileEntry, job: JobEntry, run_dir: Path) -> Path | None:
    return next((path for path in places(file, job, run_dir) if size_of(path) is not None), None)


def size_of(path: Path) -> int | None:
    """None unless it is a regular file: reading a named pipe could wait for ever."""
    with suppress(OSError, ValueError):
        if path.is_file():
            return path.stat().st_size
    return None


def is_intact(file: FileEntry, path: Path) -> bool:
    try:
        return size_of(path) == file.size and hash_file(path) == (file.size, file.sha256)
    except OSError as error:
        raise unreadable(path, error) from None


def unreadable(path: Path, error: OSError) -> StartjobError:
    return StartjobError(f'cannot read "{path}": {system_reason(error)}')


class DataFolders:
    """The places given as --data. Only files of the right size are hashed, and each just once."""

    def __init__(self, roots: Sequence[Path]) -> None:
        if absent := [root for root in roots if not os.path.exists(root)]:  # noqa: PTH110
            raise StartjobError(f'--data: there is no "{absent[0]}"')
        self.roots = roots
        self._hashes: dict[Path, str] = {}

    def find(self, file: FileEntry) -> Path | None:
        name = Path(file.path).name
        candidates = [p for p in self._files() if file.size is not None and size_of(p) == file.size]
        for path in sorted(candidates, key=lambda path: path.name != name):
            with suppress(OSError):
                if path not in self._hashes:
                    self._hashes[path] = hash_file(path)[1]
                if self._hashes[path] == file.sha256:
                    return path.absolute()
        return None

    def way_out(self) -> str:
        if self.roots:
            return "nothing under --data has its size and SHA-256"
        return "give the folder that holds it, under any name, as --data DIR"

    def _files(self) -> Iterator[Path]:
        for root in self.roots:
            yield root
            for folder, _, names in os.walk(root):
                yield from (Path(folder, name) for name in sorted(names))
