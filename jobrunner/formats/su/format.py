"""Seismic Unix's format as a `TraceFormat`."""

from __future__ import annotations

from jobrunner.files.input import Input
from jobrunner.formats.base import TraceFormat
from jobrunner.formats.framing import FileDescription, Framing, Match
from jobrunner.formats.options import ReadOptions, WriteOptions
from jobrunner.formats.su import detect, own_words
from jobrunner.formats.su.encoder import SuEncoder
from jobrunner.formats.writing.encoder import TraceEncoder
from jobrunner.log import Log
from jobrunner.traces.headers import Headers
from jobrunner.traces.layout import Layout
from jobrunner.traces.slot import ByteOrder, Slot
from jobrunner.traces.stream import Stream


class SuFormat(TraceFormat):
    """An SU file has SEG-Y's traces as floats, in either byte order, and no file header."""

    name = "su"
    title = "SU"
    extensions = (".su",)
    has_file_header = False

    def find(self, input: Input, options: ReadOptions) -> Match | None:
        return detect.find(self, input, options)

    def describe(
        self, input: Input, framing: Framing, options: ReadOptions, log: Log
    ) -> FileDescription:
        return detect.describe(input, framing, options, log)

    def layout(self, order: ByteOrder) -> Layout:
        return Layout.standard("su", order)

    def private_words(self, first: Headers, on_grid: bool) -> set[str]:
        return own_words.private_words(first)

    def own_slots(self, layout: Layout) -> tuple[Slot, ...]:
        return (*[own_words.UNSCALE] * ("scalsp" in layout.private), *own_words.SHORTS)

    def output_order(self, source: Layout) -> ByteOrder:
        return source.byte_order if source.format == self.name else "little"

    def sample_axis(self, headers: Headers) -> tuple[float, float] | None:
        return own_words.sample_axis(headers)

    def encoder(
        self, stream: Stream, framing: Framing, options: WriteOptions, name: str, log: Log
    ) -> TraceEncoder:
        return SuEncoder(stream, framing, options, name, log)


FORMAT = SuFormat()
