"""What every trace file format provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

from jobrunner.formats.statements import Statements
from jobrunner.traces.layout import ByteOrder
from jobrunner.traces.words import SEGY_HEADER_BYTES

if TYPE_CHECKING:
    from jobrunner.files.input import Input
    from jobrunner.formats.framing import FileDescription, Framing, Match
    from jobrunner.formats.options import ReadOptions, WriteOptions
    from jobrunner.formats.writing.encoder import TraceEncoder
    from jobrunner.log import Log
    from jobrunner.traces.headers import Headers
    from jobrunner.traces.layout import Format, Layout
    from jobrunner.traces.slot import Slot
    from jobrunner.traces.stream import Stream


class TraceFormat(ABC):
    """A format detects, describes, decodes and encodes its files. Shared code asks it."""

    name: ClassVar[Format]
    """As users give it, and as a `Layout` records it."""
    title: ClassVar[str]
    """As messages spell it."""
    extensions: ClassVar[tuple[str, ...]] = ()
    """The endings of a file name that choose this format for output."""
    text_title: ClassVar[str] = "Text header"
    """What `info` calls the text of the file header."""
    written_samples: ClassVar[tuple[str, ...]] = ("ieee",)
    """The names of the sample formats that an output may have."""
    header_span: ClassVar[slice] = slice(0, SEGY_HEADER_BYTES)
    """Where the trace header lies in the bytes of one trace."""

    @abstractmethod
    def find(self, input: Input, options: ReadOptions) -> Match | None:
        """Return the best way to read the input as this format, or None if it is another."""

    @abstractmethod
    def describe(
        self, input: Input, framing: Framing, options: ReadOptions, log: Log
    ) -> FileDescription:
        """Read what the file says of itself, given the framing that `find` chose."""

    @abstractmethod
    def layout(self, order: ByteOrder) -> Layout:
        """Return the layout in memory of the trace headers of a file with this byte order."""

    def text(self, file_header: bytes, order: ByteOrder = "big") -> list[str]:
        """Return the lines of text that a file header holds."""
        return []

    def statements(self, file_header: bytes, order: ByteOrder = "big") -> Statements:
        """Return what a file header says of units and records."""
        return Statements()

    def private_words(self, first: Headers, on_grid: bool) -> set[str]:
        """Find the words whose bytes hold something else in a file with these first headers."""
        return set()

    def own_slots(self, layout: Layout) -> tuple[Slot, ...]:
        """Return the format's own words that lie across the standard ones, for byte swapping."""
        return ()

    def output_order(self, source: Layout) -> ByteOrder:
        """Return the default byte order of an output whose traces have this layout."""
        return "big"

    def sample_axis(self, headers: Headers) -> tuple[float, float] | None:
        """Return the first sample's depth or frequency, and the step, if the headers state them."""
        return None

    @abstractmethod
    def encoder(
        self, stream: Stream, framing: Framing, options: WriteOptions, name: str, log: Log
    ) -> TraceEncoder:
        """Plan a file of this format, or refuse a stream that it cannot hold."""

    def __repr__(self) -> str:
        return self.name
