"""What a run keeps of each step for its listing."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import IO

from jobrunner.engine.flow.tally import Tally
from jobrunner.log import Log

_LINES_IN_MEMORY = 2**18


class Lines:
    """Lines of a listing, which move to disk when a long run makes many."""

    def __init__(self, lines: Iterable[str] = ()) -> None:
        self._held = list(lines)
        self._characters = 0
        self._file: IO[str] | None = None

    def extend(self, lines: Iterable[str]) -> None:
        """Add lines at the end."""
        for line in lines:
            self._held.append(line)
            self._characters += len(line) + 1
            if self._characters > _LINES_IN_MEMORY:
                self._spill()

    def _spill(self) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace")  # noqa: SIM115
        self._file.seek(0, 2)
        self._file.writelines(line + "\n" for line in self._held)
        self._held, self._characters = [], 0

    def __iter__(self) -> Iterator[str]:
        if self._file:
            self._file.seek(0)
            yield from (line.removesuffix("\n") for line in self._file)
        yield from self._held

    def __reduce__(self) -> tuple[type[Lines], tuple[list[str]]]:
        return Lines, (list(self),)


@dataclass
class Account:
    """What a step said, made and cost: for one batch, for one worker's part or for the run."""

    log: Log = field(default_factory=Log)
    tally: Tally = field(default_factory=Tally)
    seconds: float = 0.0
    """Of processor time, over all threads."""
    results: Lines = field(default_factory=Lines)
    """The log's lines, which `merge` moves here."""
    record_lines: Lines = field(default_factory=Lines)
    """A line for each record, with the step's `verbose`."""

    def merge(self, later: Account) -> None:
        """Add the account of later records."""
        self.log.merge(later.log)
        self.results.extend(chain(later.results, self.log.lines))
        self.log.lines = []
        self.tally.add(later.tally)
        self.record_lines.extend(later.record_lines)
        self.seconds += later.seconds
