"""USP as a `TraceFormat`."""

from __future__ import annotations

from jobrunner.files.input import Input
from jobrunner.formats.base import TraceFormat
from jobrunner.formats.framing import FileDescription, Framing, Match
from jobrunner.formats.options import ReadOptions, WriteOptions
from jobrunner.formats.statements import Statements
from jobrunner.formats.usp import detect
from jobrunner.formats.usp.encoder import UspEncoder
from jobrunner.formats.usp.line_header import USP_PREFIX_BYTES, LineHeader
from jobrunner.formats.usp.trace_headers import USP_LAYOUT
from jobrunner.formats.writing.encoder import TraceEncoder
from jobrunner.log import Log
from jobrunner.traces.layout import ByteOrder, Layout
from jobrunner.traces.stream import Stream
from jobrunner.traces.words import USP_HEADER_BYTES


class UspFormat(TraceFormat):
    """A USP file is a chain of blocks, each after its length: a line header, then traces."""

    name = "usp"
    title = "USP"
    extensions = (".usp",)
    text_title = "History"
    header_span = slice(USP_PREFIX_BYTES, USP_PREFIX_BYTES + USP_HEADER_BYTES)

    def find(self, input: Input, options: ReadOptions) -> Match | None:
        return detect.find(self, input, options)

    def describe(
        self, input: Input, framing: Framing, options: ReadOptions, log: Log
    ) -> FileDescription:
        return detect.describe(input, framing, options, log)

    def layout(self, order: ByteOrder) -> Layout:
        return USP_LAYOUT

    def text(self, file_header: bytes, order: ByteOrder = "big") -> list[str]:
        return LineHeader(file_header).lines() if file_header else []

    def statements(self, file_header: bytes, order: ByteOrder = "big") -> Statements:
        return LineHeader(file_header).statements() if file_header else Statements()

    def encoder(
        self, stream: Stream, framing: Framing, options: WriteOptions, name: str, log: Log
    ) -> TraceEncoder:
        return UspEncoder(stream, framing, options, name, log)


FORMAT = UspFormat()
