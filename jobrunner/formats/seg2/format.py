"""SEG-2 as a `TraceFormat`."""

from __future__ import annotations

from jobrunner.files.input import Input
from jobrunner.formats.base import TraceFormat
from jobrunner.formats.framing import MAX_LOOKAHEAD, FileDescription, Framing, Match
from jobrunner.formats.options import ReadOptions
from jobrunner.formats.registry import format_named
from jobrunner.formats.samples import IEEE
from jobrunner.formats.seg2.blocks import FIXED_BYTES, POINTER_BYTES, TRACE_ID, byte_order_of
from jobrunner.formats.seg2.describe import describe
from jobrunner.formats.seg2.headers import with_exact_offsets
from jobrunner.log import Log
from jobrunner.traces.headers import Headers
from jobrunner.traces.layout import Layout
from jobrunner.traces.slot import ByteOrder


class Seg2Format(TraceFormat):
    """A SEG-2 file lists its traces, which each have strings in place of a header.

    Its traces are given SEG-Y's headers, so an output that takes the input's format is SEG-Y.
    """

    name = "seg2"
    title = "SEG-2"

    def find(self, input: Input, options: ReadOptions) -> Match | None:
        """Match a file descriptor, and be sure if its first pointer leads to a trace's."""
        start = input.peek(0, FIXED_BYTES + POINTER_BYTES)
        if (order := byte_order_of(start)) is None:
            return None
        pointer = min(int.from_bytes(start[FIXED_BYTES:], order), MAX_LOOKAHEAD)
        sure = int.from_bytes(input.peek(pointer, 2), order) == TRACE_ID
        return Match(Framing(self, "big", IEEE, 0), sure)

    def describe(
        self, input: Input, framing: Framing, options: ReadOptions, log: Log
    ) -> FileDescription:
        return describe(input, framing, options, log)

    def layout(self, order: ByteOrder) -> Layout:
        return format_named("segy").layout(order)

    def begins_file(self, data: bytes) -> bool:
        return byte_order_of(data) is not None

    def complete(self, headers: Headers) -> Headers:
        return with_exact_offsets(headers)


FORMAT = Seg2Format()
