"""Tells whether a file is the one that a manifest describes, and finds one by its hash."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from jobrunner.errors import JobError, StartjobError, system_reason
from jobrunner.files.hashing import hash_file
from jobrunner.runs.manifest import FileEntry

_ROLE_NAMES = {"job": "job file", "side": "side file", "input": "input", "output": "output"}
_MOST_COMPLAINTS = 10


def title(file: FileEntry) -> str:
    """Name a file and its role, for a message."""
    role = "older content of" if file.added_to else _ROLE_NAMES[file.role]
    return f'the {role} "{file.path}"'


def refusal(complaints: Sequence[str]) -> JobError:
    """Make the error for files that are wrong. Of many, it names the first and counts the rest."""
    if len(complaints) <= _MOST_COMPLAINTS:
        return JobError(*complaints)
    shown = complaints[: _MOST_COMPLAINTS - 1]
    return JobError("\n".join([*shown, f"... and {len(complaints) - len(shown):,} more files"]))


def size_of(path: Path) -> int | None:
    """Return the size of a regular file, or None: reading a named pipe could wait for ever."""
    with suppress(OSError, ValueError):
        if path.is_file():
            return path.stat().st_size
    return None


def has_size(file: FileEntry, path: Path) -> bool:
    """Tell whether `path` has the size that the manifest gives, or may have grown from it."""
    size = size_of(path)
    return size is not None and (size >= (file.size or 0) if file.added_to else size == file.size)


def is_intact(file: FileEntry, path: Path) -> bool:
    """Tell whether `path` has the size and hash that the manifest gives."""
    try:
        return has_size(file, path) and hash_file(path, file.extent) == (file.size, file.sha256)
    except OSError as error:
        raise unreadable(path, error) from None


def unreadable(path: Path, error: OSError) -> StartjobError:
    """Make the error for a file that cannot be read."""
    return StartjobError(f'cannot read "{path}": {system_reason(error)}')


class DataFolders:
    """Searches the places given as --data. It hashes only files of the right size, once each."""

    def __init__(self, roots: Sequence[Path]) -> None:
        if absent := [root for root in roots if not os.path.exists(root)]:  # noqa: PTH110
            raise StartjobError(f'--data: there is no "{absent[0]}"')
        self.roots = roots
        self._by_hash: dict[str | None, Path] = {}

    def find(self, file: FileEntry) -> Path | None:
        """Return a file with the same size and hash, under any name."""
        unhashed = self._unhashed.get(file.size, {})
        while unhashed and file.sha256 not in self._by_hash:
            # Namesakes first, since they are the likeliest.
            paths = unhashed.pop(Path(file.path).name, None) or unhashed.popitem()[1]
            for path in paths:
                with suppress(OSError):
                    self._by_hash.setdefault(hash_file(path)[1], path.absolute())
        if file.added_to and file.sha256 not in self._by_hash:
            namesakes = (path for path in self._files() if path.name == Path(file.path).name)
            return next((path.absolute() for path in namesakes if is_intact(file, path)), None)
        return self._by_hash.get(file.sha256)

    @cached_property
    def _unhashed(self) -> dict[int | None, dict[str, list[Path]]]:
        """The files that are yet to be hashed, by size and name."""
        found: dict[int | None, dict[str, list[Path]]] = {}
        for path in self._files():
            if (size := size_of(path)) is not None:
                found.setdefault(size, {}).setdefault(path.name, []).append(path)
        return found

    def way_out(self) -> str:
        """Say what to do about a file that was not found."""
        if self.roots:
            return "nothing under --data has its size and SHA-256"
        return "give the folder that holds it, under any name, as --data DIR"

    def _files(self) -> Iterator[Path]:
        for root in self.roots:
            yield root
            for folder, _, names in os.walk(root):
                yield from (Path(folder, name) for name in sorted(names))
