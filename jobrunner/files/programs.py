"""The folders of outside programs that the command line lets a job call."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from jobrunner.errors import JobError, suggestion

PROGRAM_FORMATS = ("su", "usp", "segy")
"""The formats in which programs exchange traces. The first is the default."""


@dataclass(frozen=True)
class Executable:
    """An outside program, and the format in which it reads and writes traces."""

    path: Path
    format: str


@dataclass(frozen=True)
class ProgramFolders:
    """The only places from which a job may start a program. No job or archive can add to them."""

    folders: tuple[tuple[str, Path], ...] = ()
    """Each format and folder, in the order of search."""

    @classmethod
    def parse(cls, options: Iterable[str | os.PathLike[str]]) -> ProgramFolders:
        """Read the values of `--programs [FORMAT=]DIR`."""
        return cls(tuple(_parse_folder(os.fspath(option)) for option in options))

    def __bool__(self) -> bool:
        return bool(self.folders)

    def find(self, name: str) -> Executable | None:
        """Return the program of this name, or at this absolute path, if a folder holds it."""
        if "\0" in name:
            return None
        parent, slash, base = name.rpartition("/")
        for format_name, folder in self.folders:
            # Scripts often spell a program in full, as in $CWPROOT/bin/sugain.
            if slash and not (name.startswith("/") and _same_folder(parent or "/", folder)):
                continue
            if _is_executable(folder / base):
                return Executable(folder / base, format_name)
        return None

    def why_missing(self, name: str) -> str:
        """Say why `find` gave nothing, and what to do."""
        if not self.folders:
            return f'to run "{name}" as an outside program, name its folder with --programs DIR'
        where = ", ".join(str(folder) for _, folder in self.folders)
        names = [path.name for _, folder in self.folders for path in folder.iterdir()]
        if name in names:
            return f'"{name}" in {where} is not an executable file'
        hint = suggestion(name.rpartition("/")[2], names) or "; add its folder with --programs DIR"
        return f'there is no program "{name}" in {where}{hint}'


NO_PROGRAMS = ProgramFolders()


def _parse_folder(option: str) -> tuple[str, Path]:
    format_name, equals, folder = option.partition("=")
    if equals and format_name.lower() in PROGRAM_FORMATS:
        format_name = format_name.lower()
    elif equals and "/" not in format_name and not Path(option).is_dir():
        formats = ", ".join(PROGRAM_FORMATS)
        raise JobError(f'--programs {option}: "{format_name}" is not one of the formats {formats}')
    else:
        format_name, folder = PROGRAM_FORMATS[0], option
    # A shell does not expand the ~ in su=~/bin.
    path = Path(os.path.realpath(os.path.expanduser(folder)))  # noqa: PTH111
    if not folder or not os.access(path, os.R_OK | os.X_OK) or not path.is_dir():
        raise JobError(
            f'--programs {option}: "{folder}" is not a folder that can be read; '
            "give the folder that holds the programs"
        )
    return format_name, path


def _same_folder(spelling: str, folder: Path) -> bool:
    return os.path.realpath(spelling) == str(folder)


def _is_executable(path: Path) -> bool:
    return os.access(path, os.X_OK) and path.is_file()
