"""What writing has in common in every format: each trace becomes a row of bytes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from jobrunner.errors import StartjobError
from jobrunner.files.sink import Output, Writer
from jobrunner.formats.fields import Octets
from jobrunner.formats.framing import Framing
from jobrunner.formats.registry import format_named
from jobrunner.formats.samples import encode_samples
from jobrunner.formats.writing.header_encoder import HeaderEncoder
from jobrunner.log import Log
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import DerivedOutline, Origin, Outline, Stream, traces_by_file_size
from jobrunner.traces.words import is_own


@dataclass(frozen=True)
class Encoded:
    """A batch as rows of bytes, with the words that found no place in them."""

    rows: Octets
    lost: set[str]
    places: Numbers | None = None
    """In USP written from a grid, where each trace belongs."""


class TraceEncoder(ABC):
    """Plans one output file, and turns batches of traces into its bytes."""

    unsplittable: str | None = None
    """Why parts of the file cannot be written apart, if they cannot."""
    stored: Stream
    """What reading the file back will find."""

    def __init__(self, headers: HeaderEncoder, framing: Framing, name: str, log: Log) -> None:
        self.headers, self.framing, self.name = headers, framing, name
        headers.check(log)
        stream = headers.stream
        has_cell_sizes = stream.trace_spacing or stream.record_spacing
        if has_cell_sizes and headers.converts and headers.layout.numbered_bytes:
            log.warn(f"{headers.title} has no place for the cell sizes ILClIn and CLClIn")

    def encode(self, traces: Traces, log: Log) -> Encoded:
        """Turn a batch into bytes. Any thread may call it."""
        framing = self.framing
        rows = np.empty((len(traces), framing.stride), np.uint8)
        headers = np.empty((len(traces), self.headers.layout.size), np.uint8)
        lost = self.headers.encode(traces, headers, log)
        rows[:, framing.header_span] = headers
        out = rows[:, framing.sample_span]
        if not encode_samples(traces.samples, out, framing.sample_format, framing.byte_order):
            self._refuse_nan(traces)
            log.warn("infinite samples were written as the largest IBM float")
        return Encoded(rows, lost)

    @abstractmethod
    def start(self, output: Output, part: int | None = None) -> Writer:
        """Begin the file or, in a split run, one part of it."""

    def mend(self, output: Output, log: Log) -> None:
        """Deal with counts that went out before a step turned out to add or drop traces."""
        log.warn(
            "a step changed the number of traces without declaring it, so any counts that the "
            "input's headers state went out unchanged"
        )

    def read_back(self, file_header: bytes, outline: Outline) -> Stream:
        """Describe the stream that a later pipeline will read from the file."""
        stream, layout = self.headers.stream, self.headers.layout
        stated = self.framing.format.statements(file_header, layout.byte_order)
        slots = {word: slot for word, slot in layout.slots.items() if not is_own(word)}
        keeps_key = stated.mark or not stream.regrouping
        return Stream(
            stream.axis,
            replace(layout, slots=slots),
            outline if keeps_key else DerivedOutline(),
            Origin(stream.axis, self.framing.sample_format.code, file_header),
            key=stream.key if keeps_key else "PrRcNm",
            regrouping=stream.regrouping if stated.mark else None,
            length_unit=stated.length_unit,
            angular_coordinates=stream.angular_coordinates and "counit" in layout.slots,
            domain=stream.domain if "trid" in layout.slots else "time",
        )

    def report_lost(self, words: set[str], log: Log) -> None:
        """Warn of the words that were in use and found no place."""
        source, title = self.headers.source, self.headers.title
        if format_named(source.format).own_slots(source) and words & source.private:
            log.warn(f"SU's own words past byte 180 mean nothing in {title} and are left out")
            words = words - source.private
        if words:
            names = sorted(words, key=str.lower)
            text = f"{title} has no place for these header words: {', '.join(names)}"
            way_out = f"; write's map can place them (--write.map={names[0]}=225)"
            log.warn(text + way_out * self.headers.layout.numbered_bytes)

    def _refuse_nan(self, traces: Traces) -> None:
        rows = np.flatnonzero(np.isnan(traces.samples).any(axis=1))
        if len(rows):
            raise StartjobError(
                f'cannot write "{self.name}": trace {traces.trace_numbers[rows[0]]} of record '
                f"{traces.record_numbers[rows[0]]} holds NaN, which IBM floats cannot; "
                "give write's sample_format: ieee (--write.sample_format=ieee)"
            )


class RowWriter:
    """Writes encoded batches in order."""

    def __init__(self, encoder: TraceEncoder, output: Output, *, is_whole: bool = False) -> None:
        """With `is_whole`, it sees every trace, and checks their count against the input's."""
        self._encoder, self._output = encoder, output
        stream, self._traces = encoder.headers.stream, 0
        self._expected = traces_by_file_size(stream) if is_whole else None
        self._lost: set[str] = set()

    def write(self, traces: Traces, encoded: Encoded) -> None:
        """Append one batch."""
        self._lost |= encoded.lost
        self._traces += len(traces)
        self._add(encoded.rows, traces.record_numbers if encoded.places is None else encoded.places)

    def close(self, log: Log) -> None:
        """End the file."""
        self._encoder.report_lost(self._lost, log)
        if self._expected not in (None, self._traces):
            self._encoder.mend(self._output, log)

    def _add(self, rows: Octets, numbers: Numbers) -> None:
        self._emit(rows)

    def _emit(self, rows: Octets) -> None:
        self._output.write(rows.reshape(-1).data)
