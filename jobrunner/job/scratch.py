"""Works out which of a job's files are scratch: written, used, and then not kept."""

from __future__ import annotations

import os
import posixpath
import re
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from jobrunner.errors import Problem
from jobrunner.files.patterns import is_pattern, would_match
from jobrunner.job.draft import Draft, PathDraft
from jobrunner.job.model import Call, real_path

_SETTING = re.compile(r"^([\w.-]+=|-O)")


class ScratchFinder:
    """Follows the files through the steps and the removals between them.

    Only what the job itself writes or makes can be scratch, so no older file is ever deleted.
    """

    def __init__(self, draft: Draft, calls: Sequence[Call]) -> None:
        self.problems: list[Problem] = []
        self.warnings: list[str] = []
        self._folder = draft.folder
        self._spellings: dict[Path, str] = {}
        """Of everything that the job writes or makes."""
        self._contents: dict[Path, set[Path]] = {}
        """Those of them that lie in each folder, at any depth."""
        self._mentioned: set[Path] = set()
        self._removed: dict[Path, PathDraft] = {}
        changes = [(entry, False) for entry in draft.folders]
        changes += [(entry, True) for entry in draft.removals]
        waiting = deque(sorted(changes, key=lambda change: change[0].order))
        for index, call in enumerate(calls):
            while waiting and waiting[0][0].order[0] <= index:
                self._change(*waiting.popleft())
            self._follow(call)
        for change in waiting:
            self._change(*change)
        self._tell_of_others()

    def paths(self) -> tuple[str, ...]:
        """Returns the scratch files and folders, as the job spells them."""
        return tuple(path for real, path in self._spellings.items() if real in self._removed)

    def _change(self, entry: PathDraft, removes: bool) -> None:
        if not removes:
            self._make(entry.path)
            return
        target = self._real(entry.path)
        for real in (target, *self._contents.get(target, ())):
            self._removed[real] = entry

    def _make(self, path: str) -> None:
        real = self._real(path)
        self._spellings[real] = path
        self._removed.pop(real, None)
        for folder in real.parents:
            self._removed.pop(folder, None)
            self._contents.setdefault(folder, set()).add(real)

    def _follow(self, call: Call) -> None:
        for field, path in call.reads():
            self._require_present(call, field, path)
        for field, path in call.step.writes().items():
            real = self._real(path)
            if call.step.appends() and real not in self._spellings and os.path.isfile(real):  # noqa: PTH113
                self.warnings.append(
                    f'{call.given.place_of((field,))}: "{path}" exists, and this adds to it; '
                    "to start afresh, remove it first"
                )
            self._make(path)
        if call.step.name == "program":
            values = call.parameters()
            for argument in values.get("command", ())[1:]:
                self._mention(posixpath.join(values["folder"], _SETTING.sub("", argument)))

    def _mention(self, path: str) -> None:
        """An outside program may write a file that its arguments name."""
        real = self._real(path)
        if real not in self._spellings:
            self._mentioned.add(real)
            if entry := self._removed.pop(real, None):
                self._tell_if_left(real, entry)

    def _require_present(self, call: Call, field: str, path: str) -> None:
        gone = self._removed.get(self._real(path))
        if field in call.step.patterned and is_pattern(path):
            there = (
                real for real in self._removed if real in self._spellings or os.path.lexists(real)
            )
            matched = (real for real in there if would_match(path, self._folder, real))
            gone = next((self._removed[real] for real in matched), gone)
        if gone:
            message = f'"{path}" names a file that line {gone.place.line} has removed'
            problem = Problem(f"{message}; remove it later, or read other files", field=(field,))
            self.problems += call.given.locate(call.step.name, [problem])

    def _tell_of_others(self) -> None:
        for real, entry in self._removed.items():
            if real in self._spellings:
                if os.path.isfile(real):  # noqa: PTH113 - Path's may raise
                    self._tell_if_left(real, entry)
            elif real in self._contents and not os.path.lexists(real):  # mkdir -p made it
                self._spellings[real] = entry.path
            elif entry.after_steps is None and real not in self._mentioned:
                message = f'no step writes "{entry.path}", so it cannot be scratch'
                self.problems.append(Problem(message, entry.place))
            elif not self._tell_if_left(real, entry) and real in self._mentioned:
                self._spellings[real] = entry.path

    def _tell_if_left(self, real: Path, entry: PathDraft) -> bool:
        if exists := os.path.lexists(real):
            self.warnings.append(
                f'{entry.place}: "{entry.path}" is left as it is: '
                "a job removes only what it has written itself"
            )
        return exists

    def _real(self, path: str) -> Path:
        return real_path(self._folder, path)
