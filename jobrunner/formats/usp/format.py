"""USP as a `TraceFormat`."""

from __future__ import annotations

from jobrunner.files.input import Input
from jobrunner.formats.base import TraceFormat
from jobrunner.formats.fields import Octets
from jobrunner.formats.framing import FileDescription, Framing, Match
from jobrunner.formats.options import ReadOptions, WriteOptions
from jobrunner.formats.statements import Statements
from jobrunner.formats.usp import detect
from jobrunner.formats.usp.encoder import UspEncoder
from jobrunner.formats.usp.line_header import USP_PREFIX_BYTES, LineHeader
from jobrunner.formats.usp.trace_headers import USP_LAYOUT
from jobrunner.formats.writing.encoder import TraceEncoder
from jobrunner.log import Log
from jobrunner.traces.layout import Layout
from jobrunner.traces.slot import ByteOrder, Slot
from jobrunner.traces.stream import Stream
from jobrunner.traces.words import USP_HEADER_BYTES


class UspFormat(TraceFormat):
    """A USP file is a chain of blocks, each after its length: a line header, then traces."""

    name = "usp"
    title = "USP"
    extensions = (".usp",)
    text_title = "History"
    header_span = slice(USP_PREFIX_BYTES, USP_PREFIX_BYTES + USP_HEADER_BYTES)
    steady_bytes = slice(0, USP_PREFIX_BYTES)
    has_block_lengths = True

    def find(self, input: Input, options: ReadOptions) -> Match | None:
        return detect.find(self, input, options)

    def describe(
        self, input: Input, framing: Framing, options: ReadOptions, log: Log
    ) -> FileDescription:
        return detect.describe(input, framing, options, log)

    def layout(self, order: ByteOrder) -> Layout:
        return USP_LAYOUT

    def stated_length(self, header: bytes, framing: Framing) -> tuple[int, int] | None:
        length = int.from_bytes(header[self.steady_bytes], framing.byte_order)
        others = USP_HEADER_BYTES + framing.padding - framing.suffix
        samples, spare = divmod(length - others, framing.sample_format.size)
        return None if spare else (samples, 0)

    def first_stray(self, rows: Octets, facts: FileDescription) -> int | None:
        framing = facts.framing
        lengths = Slot(0, "i4").read(rows, framing.byte_order)
        odd = lengths != framing.stride - USP_PREFIX_BYTES - framing.suffix
        return int(odd.argmax()) if odd.any() else None

    def begins_file(self, data: bytes) -> bool:
        headers = (detect.line_header_of(data, order) for order in ("big", "little"))
        return any(header and header["Format"] in detect.FORMAT_CODES for header in headers)

    def text(self, file_header: bytes, order: ByteOrder = "big") -> list[str]:
        return LineHeader(file_header).lines() if file_header else []

    def statements(self, file_header: bytes, order: ByteOrder = "big") -> Statements:
        return LineHeader(file_header).statements() if file_header else Statements()

    def encoder(
        self, stream: Stream, framing: Framing, options: WriteOptions, name: str, log: Log
    ) -> TraceEncoder:
        return UspEncoder(stream, framing, options, name, log)


FORMAT = UspFormat()
