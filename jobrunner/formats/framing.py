"""Where the traces lie in a file. All three formats are a file header and then equal blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jobrunner.files.input import Input
from jobrunner.formats.base import TraceFormat
from jobrunner.formats.fields import Octets
from jobrunner.formats.samples import SampleFormat
from jobrunner.traces.layout import ByteOrder

MAX_SAMPLES = 2**21
"""In one trace."""
FIRST_BYTES = 4 * 2**20
"""How much of a file its format and its key are usually told from."""
MAX_LOOKAHEAD = 64 * 2**20
"""How much of a pipe may be held in memory to find out what it is."""


@dataclass(frozen=True)
class Framing:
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

    @property
    def header_span(self) -> slice:
        return self.format.header_span

    @property
    def sample_span(self) -> slice:
        first: int = self.header_span.stop + self.extensions
        return slice(first, first + self.samples * self.sample_format.size)

    @property
    def stride(self) -> int:
        """The bytes of one trace."""
        return int(self.sample_span.stop) + self.padding

    def fits(self, size: int | None) -> bool:
        return size is not None and size > self.start and (size - self.start) % self.stride == 0

    def peek_headers(self, input: Input, count: int) -> list[bytes]:
        """The first trace headers, as far as the file has them whole."""
        span = self.header_span
        size = span.stop - span.start
        offsets = range(self.start + span.start, MAX_LOOKAHEAD, self.stride)[:count]
        return [header for offset in offsets if len(header := input.peek(offset, size)) == size]

    def peek_traces(self, input: Input, first: int, count: int) -> Octets:
        """Whole traces near the start, a row of bytes each."""
        data = input.peek(self.start + first * self.stride, count * self.stride)
        whole = len(data) // self.stride
        return np.frombuffer(data, np.uint8, whole * self.stride).reshape(whole, self.stride)

    def __str__(self) -> str:
        return f"{self.format.title}, {self.byte_order}-endian, {self.sample_format}"


@dataclass(frozen=True)
class Match:
    """A way to read a file."""

    framing: Framing
    sure: bool
    """The file bears it out, so no other format need be tried."""


@dataclass(frozen=True, kw_only=True)
class FileDescription:
    """What a file says of itself."""

    framing: Framing
    interval_ms: float | None
    delay_ms: float
    file_header: bytes = b""
    """For USP, big-endian and without its length."""
    first_header: bytes = b""
    """The first trace's, in SEG-Y."""
    scales_times: bool = False
    """Bytes 215-216 of a trace header scale its delay."""
    trace_limit: int | None = None
    """The count of traces, where something else follows them."""
    nul_padded: bool = False
    """What follows them is NUL bytes, and not a trailer."""
    traces_per_record: int | None = None
    records: int | None = None
    trace_spacing: float | None = None
    record_spacing: float | None = None
    split_floats: bool = True
    """See `fields.swapping`."""
