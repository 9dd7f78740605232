"""SEG-Y as a `TraceFormat`."""

from __future__ import annotations

from jobrunner.files.input import Input
from jobrunner.formats.base import TraceFormat
from jobrunner.formats.framing import FileDescription, Framing, Match
from jobrunner.formats.options import ReadOptions, WriteOptions
from jobrunner.formats.segy import detect
from jobrunner.formats.segy.encoder import SegyEncoder
from jobrunner.formats.segy.file_header import SegyHeader
from jobrunner.formats.writing.encoder import TraceEncoder
from jobrunner.log import Log
from jobrunner.traces.layout import ByteOrder, Layout
from jobrunner.traces.stream import Stream


class SegyFormat(TraceFormat):
    """A SEG-Y file has a text header, a binary header, and traces with 240-byte headers."""

    name = "segy"
    title = "SEG-Y"
    extensions = (".sgy", ".segy")

    def find(self, input: Input, options: ReadOptions) -> Match | None:
        return detect.find(self, input, options)

    def describe(
        self, input: Input, framing: Framing, options: ReadOptions, log: Log
    ) -> FileDescription:
        return detect.describe(input, framing, options, log)

    def layout(self, order: ByteOrder) -> Layout:
        return Layout.standard("segy", order)

    def text(self, file_header: bytes, order: ByteOrder = "big") -> list[str]:
        return SegyHeader(file_header, order).lines() if file_header else []

    def encoder(
        self, stream: Stream, framing: Framing, options: WriteOptions, name: str, log: Log
    ) -> TraceEncoder:
        return SegyEncoder(stream, framing, options, name, log)


FORMAT = SegyFormat()
