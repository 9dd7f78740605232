"""Where a run's files should be, now that its folder may have been moved or copied."""

from __future__ import annotations

import os
from pathlib import Path

from jobrunner.archive.finding import size_of
from jobrunner.runs.manifest import FileEntry, Manifest


def listings(manifest: Manifest, run_dir: Path) -> list[Path]:
    """List the listings of a run, whose folder may also hold those of others."""
    names = [manifest.job.listing, *(step.listing for step in manifest.steps)]
    return [run_dir / Path(name).name for name in names]


class Whereabouts:
    """Maps the places that a manifest records to the project that its run folder is in now."""

    def __init__(self, manifest: Manifest, run_dir: Path) -> None:
        job = manifest.job
        self._old_folder = Path(job.folder)
        self._folder = _normal(run_dir.resolve() / job.folder_from_run)
        # The project is the folder that holds both the job and its run folder.
        depth = sum(part != ".." for part in Path(job.folder_from_run).parts)
        above = [self._old_folder, *self._old_folder.parents][:-1]
        self._old_project = above[depth] if depth < len(above) else self._old_folder
        self._has_moved = self._folder != Path(os.path.realpath(self._old_folder))
        original_stands = os.path.lexists(job.run_folder or _likely_run_folder(manifest, run_dir))
        self.is_copy = self._has_moved and (
            original_stands or any(map(self._is_here, manifest.files))
        )
        """False if the project is where it ran, even if the run folder alone has been moved."""

    def expected(self, file: FileEntry) -> list[Path]:
        """List the places where the file belongs, the likeliest first."""
        if file.location is None:
            return []
        if self.is_copy and (in_copy := self._in_copy(file)):
            return in_copy
        return _distinct([Path(file.location), self._old_folder / file.path])

    def anywhere(self, file: FileEntry) -> list[Path]:
        """List those places and then the original's, for when any true copy will do."""
        return _distinct([*self.expected(file), *map(Path, filter(None, [file.location]))])

    def is_original(self, file: FileEntry, path: Path) -> bool:
        """Tell whether the run folder has left the file behind, and `path` leads back to it."""
        return self._has_moved and os.path.realpath(path) == file.location

    def belongs_in_copy(self, file: FileEntry) -> bool:
        """Tell whether this is a copy that should hold the file itself, and not a link to it."""
        return self.is_copy and self._counterpart(file) is not None

    def _counterpart(self, file: FileEntry) -> Path | None:
        """Return the place in the copy that corresponds to the file's own, if there is one."""
        location = Path(str(file.location))
        moved = _normal(self._folder / os.path.relpath(location, self._old_folder))
        # A folder beside the project counts too, if the copy has one in the same place.
        has_folder = os.path.isdir(moved.parent) and moved.parent.name  # noqa: PTH112 - never raises
        belongs = location.is_relative_to(self._old_project) or (has_folder and moved != location)
        return moved if belongs else None

    def _in_copy(self, file: FileEntry) -> list[Path]:
        if file.location is None:
            return []
        spelt = None if file.path.startswith(("/", "~")) else self._folder / file.path
        return _distinct([place for place in (self._counterpart(file), spelt) if place])

    def _is_here(self, file: FileEntry) -> bool:
        found = [path for path in self._in_copy(file) if size_of(path) is not None]
        return any(not self.is_original(file, path) for path in found)


def _likely_run_folder(manifest: Manifest, run_dir: Path) -> Path:
    """Guess where a run folder was made, which a manifest of version 1 does not say."""
    way = Path(manifest.job.folder_from_run).parts
    up, here = way.count(".."), run_dir.resolve().parts
    return _normal(
        Path(manifest.job.folder, *[".."] * (len(way) - up), *here[1:][len(here) - 1 - up :])
    )


def _normal(path: Path) -> Path:
    return Path(os.path.normpath(path))


def _distinct(paths: list[Path]) -> list[Path]:
    return list(dict.fromkeys(paths))
