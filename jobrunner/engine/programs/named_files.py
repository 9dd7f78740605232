"""The files that a program's arguments name: where it must find them, and which it used."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from jobrunner.engine.files import Files
from jobrunner.engine.programs.arguments import (
    Mention,
    mentions_in_argument,
    mentions_in_par_file,
    respelt,
    spelling,
)
from jobrunner.log import Log
from jobrunner.steps.program import Program

_MOST_PAR_BYTES = 16 * 2**20

_Stamp = tuple[int, int, int] | None


class NamedFiles:
    """Looks at every word that may name a file, before a program runs and again after it."""

    def __init__(
        self, index: int, step: Program, files: Files, new_scratch: Callable[[], Path]
    ) -> None:
        self.elsewhere: dict[str, Path] = {}
        """The relative names that must lead the program to another file."""
        self._index, self._step = index, step
        self._files, self._new_scratch = files, new_scratch
        self._before: dict[str, _Stamp] = {}
        self._par_files: dict[str, Path] = {}
        self.arguments = [self._follow(each, mentions_in_argument(each)) for each in step.arguments]
        """As given, but for the absolute paths of files that are elsewhere."""

    def record(self, log: Log) -> None:
        """Tell the run which files the program wrote by itself, and which it may have read."""
        files = self._files
        later = (
            path for call in files.job.calls[self._index :] for path in call.step.writes().values()
        )
        replaced = set(map(files.real, later)) if any(self._before.values()) else set()
        for path, before in self._before.items():
            if (now := _stamp(files.current(path))) is None:
                continue
            if now != before:
                files.adopt_output(path)
                log.note(f'it wrote "{path}" by itself')
            elif files.real(path) in replaced and not files.is_written(path):
                log.warn(f'its arguments name "{path}", which the job replaces and cannot archive')
            else:
                files.adopt_input(path, "side" if path in self._par_files else "input")
                log.note(f'its arguments name the file "{path}"')

    def _follow(self, text: str, mentions: Iterable[Mention]) -> str:
        changes = {}
        for mention in mentions:
            path = spelling(self._step.folder, mention.word)
            if path and (file := self._stand_in(path, mention.is_par)):
                name = mention.word
                if name.startswith("/"):
                    name = changes[mention] = (
                        f"startjob-{self._index + 1}-{len(self.elsewhere) + 1}{Path(name).suffix}"
                    )
                self.elsewhere[name] = file
        return respelt(text, changes)

    def _stand_in(self, path: str, is_par: bool) -> Path | None:
        """Return the file that the program must be given, if `path` does not lead to it."""
        file = self._files.current(path)
        if os.path.isdir(file):  # noqa: PTH112 - Path's raises for a name that is too long
            return None
        stamp = self._before[path] = _stamp(file)
        if is_par and stamp and stamp[0] <= _MOST_PAR_BYTES and path not in self._par_files:
            self._par_files[path] = file  # first, since it may name itself
            self._par_files[path] = self._followed_par_file(file)
        given = self._par_files.get(path, file)
        return given if given != file or self._files.is_elsewhere(path) else None

    def _followed_par_file(self, file: Path) -> Path:
        try:
            text = os.fsdecode(file.read_bytes())
        except OSError:  # the program will say so in its own words
            return file
        followed = self._follow(text, mentions_in_par_file(text))
        if followed == text:
            return file
        (copy := self._new_scratch()).write_bytes(os.fsencode(followed))
        return copy


def _stamp(file: Path) -> _Stamp:
    """Return what changes when a regular file is written, or None if there is no such file."""
    with suppress(OSError, ValueError):
        status = file.stat()
        if stat.S_ISREG(status.st_mode):
            return status.st_size, status.st_mtime_ns, status.st_ino
    return None
