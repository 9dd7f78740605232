"""What a run keeps of each step for its listing."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import IO

import numpy as np

from jobrunner.engine.flow.tally import Measure, Tally
from jobrunner.log import Log
from jobrunner.traces.record import Traces

_LINES_IN_MEMORY = 2**18


class Lines:
    """Lines of a listing, which move to disk when a long run makes many."""

    def __init__(self, lines: Iterable[str] = ()) -> None:
        self._held = list(lines)
        self._characters = 0
        self._file: IO[str] | None = None

    def extend(self, lines: Iterable[str]) -> None:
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
    """Everything that a step's listing says of the run."""

    log: Log = field(default_factory=Log)
    tally: Tally = field(default_factory=Tally)
    results: Lines = field(default_factory=Lines)
    record_lines: Lines = field(default_factory=Lines)
    seconds: float = 0.0
    """Of processor time, over all threads."""
    _open_record: tuple[int, Tally] | None = None

    def take_log(self, log: Log) -> None:
        self.log.merge(log)
        self.results.extend(self.log.lines)
        self.log.lines = []

    def count_by_record(self, traces: Traces, measured: Measure) -> None:
        starts = np.flatnonzero(np.diff(traces.record_numbers)) + 1
        for start, stop in pairwise([0, *starts.tolist(), len(traces)]):
            if traces.trace_numbers[start] == 1:
                self.close_record()
            self._open_record = self._open_record or (int(traces.record_numbers[start]), Tally())
            self._open_record[1].add(Tally.of(traces, measured, slice(start, stop)))

    def close_record(self) -> None:
        if self._open_record:
            number, tally = self._open_record
            counts = f"{number:8} {tally.traces:8} {tally.dead:8}"
            self.record_lines.extend([f"{counts} {tally.peak:13.6g} {tally.rms:13.5g}"])
        self._open_record = None

    def merge(self, later: Account) -> None:
        self.take_log(later.log)
        self.tally.add(later.tally)
        self.results.extend(later.results)
        self.record_lines.extend(later.record_lines)
        self.seconds += later.seconds
