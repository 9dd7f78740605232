"""Where the traces lie in a file. Every format is read as rows of one length."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from jobrunner.files.input import Input
from jobrunner.formats.base import TraceFormat
from jobrunner.formats.fields import Octets, swapping
from jobrunner.formats.samples import SampleFormat
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.headers import Headers
from jobrunner.traces.layout import Layout
from jobrunner.traces.slot import ByteOrder

MAX_SAMPLES = 2**21
"""The most samples that a trace may have."""
FIRST_BYTES = 4 * 2**20
"""How much of a file its format and its key are usually told from."""
MAX_LOOKAHEAD = 64 * 2**20
"""How much of a pipe may be held in memory to find out what it is."""


@dataclass(frozen=True)
class Framing:
    """Says where the first trace begins, and which of a trace's bytes hold what."""

    format: TraceFormat
    byte_order: ByteOrder
    sample_format: SampleFormat
    samples: int
    start: int = 0
    """The offset of the first trace."""
    extensions: int = 0
    """Bytes between a trace's header and its samples."""
    padding: int = 0
    """Bytes after its samples."""
    suffix: int = 0
    """How many of those repeat the length that stands before the trace."""

    @property
    def header_span(self) -> slice:
        """Where a trace's header lies in its bytes."""
        return self.format.header_span

    @property
    def sample_span(self) -> slice:
        """Where a trace's samples lie in its bytes."""
        first: int = self.header_span.stop + self.extensions
        return slice(first, first + self.samples * self.sample_format.size)

    @property
    def stride(self) -> int:
        """The bytes of one trace."""
        return int(self.sample_span.stop) + self.padding

    def offset(self, position: int) -> int:
        """Return where a trace begins, by its position from 0."""
        return self.start + position * self.stride

    def fits(self, size: int | None) -> bool:
        """Tell whether a file of this size ends with a whole trace."""
        return size is not None and size > self.start and (size - self.start) % self.stride == 0

    def peek_headers(self, input: Input, count: int) -> list[bytes]:
        """Return the first trace headers, as far as the file has them whole."""
        span = self.header_span
        size = span.stop - span.start
        offsets = range(self.start + span.start, MAX_LOOKAHEAD, self.stride)[:count]
        return [header for offset in offsets if len(header := input.peek(offset, size)) == size]

    def peek_traces(self, input: Input, first: int, count: int) -> Octets:
        """Return whole traces near the start, a row of bytes each."""
        data = input.peek(self.offset(first), count * self.stride)
        whole = len(data) // self.stride
        return np.frombuffer(data, np.uint8, whole * self.stride).reshape(whole, self.stride)

    def __str__(self) -> str:
        return f"{self.format.title}, {self.byte_order}-endian, {self.sample_format}"


@dataclass(frozen=True)
class Match:
    """Offers a way to read a file."""

    framing: Framing
    sure: bool
    """The file bears it out, so no other format need be tried."""


class TraceIndex(Protocol):
    """Makes rows of one length for a file that does not store its traces as such."""

    def rows(self, input: Input, facts: FileDescription, positions: Numbers) -> Octets:
        """Return these traces, which count from 0, as `facts.framing` lays them out."""


@dataclass(frozen=True, kw_only=True)
class FileDescription:
    """Holds what a file says of itself, and what its bytes have shown."""

    framing: Framing
    interval_ms: float | None
    delay_ms: float
    file_header: bytes = b""
    """For USP, big-endian and without its length."""
    first_header: bytes = b""
    """The first trace's bytes, up to the end of its header."""
    scales_times: bool = False
    """Bytes 215-216 of a trace header scale its delay."""
    trace_limit: int | None = None
    """The count of traces, where it is known or something else follows them."""
    counted: bool = False
    """That count has been checked against the file's end."""
    stated_traces: int | None = None
    """The count that the file header promises."""
    index: TraceIndex | None = None
    axis_restated: bool = False
    """The trace headers may not state the time axis that the rows have."""
    stored_as: Framing | None = None
    """How the samples are stored, where the rows hold them in another way."""
    position: int = 1
    """The file's place among those that are read as one."""
    traces_per_record: int | None = None
    records: int | None = None
    trace_spacing: float | None = None
    record_spacing: float | None = None
    split_floats: bool = True
    """Little-endian USP has the high half of each header float first; see `fields.swapping`."""

    @property
    def as_stored(self) -> Framing:
        """The format, byte order and sample format, for a user to read."""
        return self.stored_as or self.framing

    def headers(self, rows: Octets, layout: Layout) -> Headers:
        """Return the headers of these rows in the layout's byte order, uncopied if they have it."""
        raw = rows[:, self.framing.header_span]
        if layout.byte_order != self.framing.byte_order:
            raw = raw.take(swapping(layout, split_floats=self.split_floats), axis=1)
        return Headers(layout, raw)

    def first_stray(self, rows: Octets) -> int | None:
        """Find the first row that is no trace like the first, as all after it would be misread."""
        return None if self.index or not len(rows) else self.framing.format.first_stray(rows, self)
