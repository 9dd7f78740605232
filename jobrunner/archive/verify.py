"""Checks an archive, or the files of a run, against their checksums. Nothing is run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from jobrunner.archive.bag_reader import open_bag
from jobrunner.archive.contents import Archive, read_archive
from jobrunner.archive.finding import DataFolders, is_intact, locate
from jobrunner.runs.manifest import FileEntry, Manifest


@dataclass(frozen=True)
class Finding:
    file: FileEntry
    state: str
    where: str
    sound: bool = True


def verify_archive(path: Path, data: DataFolders) -> list[Finding]:
    """Raises a DamagedArchiveError that names each member at fault."""
    with open_bag(path) as bag:
        bag.check()
        return list(_archived(read_archive(bag), data))


def _archived(archive: Archive, data: DataFolders) -> Iterator[Finding]:
    for file, held in archive.files:
        if held.member:
            yield Finding(file, "intact", held.member)
        elif found := data.find(file):
            yield Finding(file, "intact", str(found))
        elif file.role == "input" and data.roots:
            yield Finding(file, "MISSING", f"left out, and {data.way_out()}", sound=False)
        else:
            yield Finding(file, "left out", "")


def verify_run(manifest: Manifest, run_dir: Path, data: DataFolders) -> Iterator[Finding]:
    for file in manifest.files:
        path = locate(file, manifest.job, run_dir)
        if found := path if path and is_intact(file, path) else data.find(file):
            yield Finding(file, "intact", str(found))
        elif file.location is None:
            yield Finding(file, "not checked", "it was a pipe or a device")
        else:
            yield Finding(file, "CHANGED" if path else "MISSING", str(path or file.location), False)
