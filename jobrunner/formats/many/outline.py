"""The records and grid of many files together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jobrunner.formats.many.members import RecordIndex
from jobrunner.formats.reading.blocks import BlockReader
from jobrunner.formats.reading.grid import GridFinder, changes
from jobrunner.formats.reading.outline import FileOutline
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.grouping import first_rows, numbers_at
from jobrunner.traces.headers import Headers
from jobrunner.traces.stream import Grid


@dataclass(frozen=True)
class JoinedOutline:
    """Finds the record sizes and grid of many files on demand, unless one of them is a pipe."""

    readers: Sequence[BlockReader]
    indices: Callable[[], Sequence[RecordIndex]] | None
    runs_on: bool
    """A record goes on into the next file if the key stays the same."""
    has_angles: bool

    def sizes(self) -> Numbers | None:
        """Return the number of traces in each record."""
        return None if self.indices is None else np.diff(self.record_starts)

    def grid(self) -> Grid | None:
        """Return the post-stack grid that all the files lie on, if there is one."""
        memo = self.readers[0].input.memo
        label = f"grid of {len(self.readers)} files by {self.readers[0].keying}"
        if label not in memo:
            memo[label] = self._find_grid()
        grid: Grid | None = memo[label]
        return grid

    def record_label(self) -> str | None:
        """Return the field record number's word if it keeps all the records apart."""
        if self.indices is None:
            return None
        previous = np.empty((2, 0), np.int64)
        for headers, numbers in self._headers():
            joined = np.hstack([previous, [numbers, headers["PrRcNm"]]])
            if not np.array_equal(changes(joined[0]), changes(joined[1])):
                return None
            previous = joined[:, -1:]
        return "PrRcNm"

    @property
    def file_starts(self) -> Numbers:
        """The position of each file's first trace, and then the count of all traces."""
        return self._starts[0]

    @property
    def record_starts(self) -> Numbers:
        """The position of each record's first trace, and then the count of all traces."""
        return self._starts[1]

    @cached_property
    def _starts(self) -> tuple[Numbers, Numbers]:
        if self.indices is None:
            raise ValueError("only files can be read by ranges of records")
        indices = self.indices()
        starts = first_rows(np.concatenate([each.sizes for each in indices]))
        firsts = np.cumsum([0, *(len(each.sizes) for each in indices)])
        labels = np.array([each.labels for each in indices])
        continued = firsts[1:-1][self.runs_on & (labels[1:, 0] == labels[:-1, 1])]
        return starts[firsts], np.delete(starts, continued)

    def _find_grid(self) -> Grid | None:
        words = {
            each.keying.line_word if each.layout.numbered_bytes else None for each in self.readers
        }
        if self.indices is None or len(words) > 1 or (word := words.pop()) is None:
            return None
        finder = GridFinder(word, angles=self.has_angles)
        for headers, numbers in self._headers():
            finder.add(headers, numbers)
        return finder.grid()

    def _headers(self) -> Iterator[tuple[Headers, Numbers]]:
        at = 0
        for reader, count in zip(self.readers, np.diff(self.file_starts).tolist(), strict=True):
            for headers in FileOutline(reader, Headers.blank(0, reader.layout), count).headers():
                yield headers, numbers_at(self.record_starts, at + np.arange(len(headers)))[0]
                at += len(headers)
