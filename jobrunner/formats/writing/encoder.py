"""What writing has in common in every format: each trace becomes a row of bytes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from jobrunner.errors import StartjobError
from jobrunner.files.sink import Output, Writer
from jobrunner.formats.fields import Octets
from jobrunner.formats.framing import Framing
from jobrunner.formats.options import WriteOptions
from jobrunner.formats.samples import encode_samples
from jobrunner.formats.writing.header_encoder import HeaderEncoder
from jobrunner.log import Log
from jobrunner.traces.record import Numbers, Traces
from jobrunner.traces.stream import Stream


@dataclass(frozen=True)
class Encoded:
    rows: Octets
    lost: set[str]
    places: Numbers | None = None
    """In USP written from a grid, where each trace belongs."""


class TraceEncoder(ABC):
    unsplittable: str | None = None
    """Why parts of the file cannot be written apart, if they cannot."""
    stored: Stream
    """What reading the file back will find."""

    def __init__(self, stream: Stream, framing: Framing, options: WriteOptions, name: str) -> None:
        self.framing, self.name, self.source = framing, name, stream.layout
        self.retime = (
            stream.origin.axis != stream.axis
            or stream.origin.sample_format != framing.sample_format.code
            or (stream.layout.format, stream.layout.byte_order)
            != (framing.format.name, framing.byte_order)
        )
        self.headers = HeaderEncoder(stream, framing, options, name, retime=self.retime)

    def encode(self, traces: Traces, log: Log) -> Encoded:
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
    def start(self, output: Output, part: int | None = None) -> Writer: ...

    def report_lost(self, words: set[str], log: Log) -> None:
        private = words & self.source.private if self.source.format == "su" else set()
        if private:
            log.warn(
                f"SU's own words past byte 180 mean nothing in {self._format} and are left out"
            )
        if words := words - private:
            names = sorted(words, key=str.lower)
            text = f"{self._format} has no place for these header words: {', '.join(names)}"
            way_out = f"; write's map can place them (--write.map={names[0]}=225)"
            log.warn(text + way_out * (self.framing.format.name != "usp"))

    @property
    def _format(self) -> str:
        return self.framing.format.title

    def _refuse_nan(self, traces: Traces) -> None:
        rows = np.flatnonzero(np.isnan(traces.samples).any(axis=1))
        if len(rows):
            raise StartjobError(
                f'cannot write "{self.name}": trace {traces.trace_numbers[rows[0]]} of record '
                f"{traces.record_numbers[rows[0]]} holds NaN, which IBM floats cannot; "
                "give write's sample_format: ieee (--write.sample_format=ieee)"
            )


class RowWriter:
    def __init__(self, encoder: TraceEncoder, output: Output) -> None:
        self._encoder, self._output = encoder, output
        self._lost: set[str] = set()

    def write(self, traces: Traces, encoded: Encoded) -> None:
        self._lost |= encoded.lost
        self._add(encoded.rows, traces.record_numbers if encoded.places is None else encoded.places)

    def close(self, log: Log) -> None:
        self._encoder.report_lost(self._lost, log)

    def _add(self, rows: Octets, numbers: Numbers) -> None:
        self._emit(rows)

    def _emit(self, rows: Octets) -> None:
        self._output.write(rows.reshape(-1).data)
