"""Reads what a program has written, and refuses what is not whole traces."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from jobrunner.errors import StartjobError, printable
from jobrunner.files.input import Input
from jobrunner.files.output_file import writing
from jobrunner.formats.framing import FileDescription
from jobrunner.formats.options import SU_INTERVAL_MS, ReadOptions
from jobrunner.formats.reader import FileReader, open_traces
from jobrunner.formats.registry import format_named
from jobrunner.log import Log
from jobrunner.traces.stream import DerivedOutline, Stream

HEAD_BYTES = 2**21
"""Enough for a file header and two traces of any length."""

_NOT_IN_TEXT = re.compile(rb"[\0-\6\16-\32]")
_QUOTED = 60


class ProgramOutput:
    """The file that a program's standard output goes to."""

    def __init__(self, path: Path, program: str, format_name: str, key: str | None) -> None:
        self.path = path
        self._program = program
        self._options = ReadOptions(format=format_name, key=key)
        self._title = format_named(format_name).title
        self._facts: FileDescription | None = None

    def first_traces(self) -> Stream | None:
        """Describe the output while it is being written; return None if too little has come.

        Raises a StartjobError once it is plain that the output is not traces.
        """
        status = self.path.stat()
        with self.path.open("rb") as file:
            head = file.read(HEAD_BYTES)
        copy = self.path.with_suffix(".head")
        try:
            with writing(f"the output of {self._program}"):
                copy.write_bytes(head)
            with Input(copy, self._program, hashing=False) as source:
                reader = self._open(source, replace(self._options, salvage=True), Log())
                stream, count = reader.stream, reader.traces or 0
        except StartjobError:
            # A program that seeks may leave the start for later.
            if len(head) < HEAD_BYTES or _has_holes(status):
                return None
            raise
        finally:
            copy.unlink(missing_ok=True)
        self._facts = reader.facts
        if count < 2:
            return None
        return replace(
            stream.with_one_delay(stream.axis), outline=DerivedOutline(), sample_headers=None
        )

    def check_latest(self) -> None:
        """Refuse output that began as traces, and has since turned into something else."""
        status, facts = self.path.stat(), self._facts
        if facts is None or _has_holes(status):
            return
        start, stride = facts.framing.start, facts.framing.stride
        # Two places far apart, since a trailer may follow the last trace.
        rows = [
            (end - start) // stride - 1 for end in (status.st_size - HEAD_BYTES, status.st_size)
        ]
        with self.path.open("rb") as file:
            found = [os.pread(file.fileno(), stride, start + max(row, 0) * stride) for row in rows]
        if all(len(row) == stride and _is_stray(row, facts) for row in found):
            raise StartjobError(
                f"{self._program} did not write whole {self._title} traces: its output began with "
                f"traces of {facts.framing.samples} samples, but by byte "
                f"{start + rows[0] * stride + 1:,} it held something else"
            )

    @contextmanager
    def opened(self, log: Log) -> Iterator[FileReader]:
        """Open the finished output as traces."""
        with Input(self.path, f"the output of {self._program}", hashing=False) as source:
            yield self._open(source, self._options, log)

    def _open(self, source: Input, options: ReadOptions, log: Log) -> FileReader:
        head = source.peek(0, 2**16)
        if not head:
            raise StartjobError(f"{self._program} wrote no traces; see its listing and arguments")
        if is_text(head):
            line = printable(head.decode(errors="replace").strip().partition("\n")[0][:_QUOTED])
            raise StartjobError(
                f'{self._program} wrote text ("{line}") in place of {self._title} traces; to keep '
                "its text, send it to a file whose name ends in .txt"
            )
        try:
            reader = open_traces(source, options, log)
        except StartjobError as error:
            cause = error.problems[0].message.partition(";")[0]
            raise StartjobError(
                f"{self._program} did not write whole {self._title} traces: {cause}; if it uses "
                "another format, say so with --programs FORMAT=DIR"
            ) from None
        if reader.interval_ms is not None:
            return reader
        log.warn(f"its traces state no sample interval, so {SU_INTERVAL_MS:g} ms is assumed")
        return open_traces(source, replace(options, interval_ms=SU_INTERVAL_MS), Log())


def _has_holes(status: os.stat_result) -> bool:
    return 512 * status.st_blocks < status.st_size


def _is_stray(row: bytes, facts: FileDescription) -> bool:
    return facts.first_stray(np.frombuffer(row, np.uint8)[np.newaxis]) is not None


def is_text(head: bytes) -> bool:
    """Tell text from traces, whose headers always hold zero bytes."""
    return not _NOT_IN_TEXT.search(head)
