"""Writing a SEG-Y, SU or USP file."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePath
from typing import BinaryIO

import numpy as np

from jobrunner.errors import ParameterError, StartjobError
from jobrunner.log import Log
from jobrunner.traces.fields import Octets, swapping
from jobrunner.traces.file_headers import check_axis, segy_header, usp_header
from jobrunner.traces.formats.usp_header import LineHeader
from jobrunner.traces.framing import MAX_SAMPLES, USP_PREFIX_BYTES, Framing
from jobrunner.traces.header_encoder import HeaderEncoder
from jobrunner.traces.layout import FORMAT_NAMES, Format
from jobrunner.traces.options import WriteOptions, parse_sample_format
from jobrunner.traces.padding import Holder, Padder
from jobrunner.traces.record import Numbers, Traces
from jobrunner.traces.samples import IBM, IEEE, encode_samples
from jobrunner.traces.sink import Bytes, Output, Writer
from jobrunner.traces.stream import DerivedSurvey, Origin, Stream

_EXTENSIONS: dict[str, Format] = {".sgy": "segy", ".segy": "segy", ".su": "su", ".usp": "usp"}


def make_encoder(
    stream: Stream, name: str, options: WriteOptions | None = None, log: Log | None = None
) -> TraceEncoder:
    """Plan a file of this name, or refuse a stream that it cannot hold."""
    options, log = options or WriteOptions(), Log() if log is None else log
    framing = _framing(stream, name, options)
    kind = UspEncoder if framing.format == "usp" else SegyEncoder
    return kind(stream, framing, options, name, log)


def _framing(stream: Stream, name: str, options: WriteOptions) -> Framing:
    source, extension = stream.layout, PurePath(name).suffix.lower()
    if extension == ".gz":
        raise ParameterError("path", "output is not compressed; leave out .gz, and gzip it after")
    if stream.axis.samples > MAX_SAMPLES:
        raise StartjobError(f"a trace may have {MAX_SAMPLES} samples, not {stream.axis.samples}")
    format = options.format or _EXTENSIONS.get(extension, source.format)
    was_ibm = format == "segy" and stream.origin.sample_format == IBM.code
    samples = parse_sample_format(options.sample_format or ("ibm" if was_ibm else "ieee"))
    if samples != IEEE and (samples != IBM or format != "segy"):
        choices = "ieee or ibm" if format == "segy" else "ieee"
        raise ParameterError("sample_format", f"{FORMAT_NAMES[format]} is written as {choices}")
    su_order = source.byte_order if source.format == "su" else "little"
    order = options.byte_order or (su_order if format == "su" else "big")
    return Framing(format, order, samples, stream.axis.samples)


@dataclass(frozen=True)
class Encoded:
    rows: Octets
    lost: set[str]


class TraceEncoder:
    """What the formats share: each trace becomes a row of bytes."""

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
            != (framing.format, framing.byte_order)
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

    def start(self, output: Output, part: int | None = None) -> Writer:
        raise NotImplementedError

    def write_all(self, batches: Iterable[Traces], file: BinaryIO, log: Log) -> None:
        """Write a whole file from its start, without the engine."""
        writer = self.start(_FileOutput(file))
        for traces in filter(len, batches):
            writer.write(traces, self.encode(traces, log))
        writer.close(log)

    def report_lost(self, words: set[str], log: Log) -> None:
        private = words & self.source.private if self.source.format == "su" else set()
        if private:
            log.warn(
                f"SU's own words past byte 180 mean nothing in {self._format} and are left out"
            )
        if words := words - private:
            way_out = "" if self.framing.format == "usp" else "; write's map can place them"
            names = ", ".join(sorted(words, key=str.lower))
            log.warn(f"{self._format} has no place for these header words: {names}{way_out}")

    @property
    def _format(self) -> str:
        return FORMAT_NAMES[self.framing.format]

    def _refuse_nan(self, traces: Traces) -> None:
        rows = np.flatnonzero(np.isnan(traces.samples).any(axis=1))
        if len(rows):
            raise StartjobError(
                f'cannot write "{self.name}": trace {traces.trace_numbers[rows[0]]} of record '
                f"{traces.record_numbers[rows[0]]} holds NaN, which IBM floats cannot; "
                "give write's sample_format: ieee"
            )


class SegyEncoder(TraceEncoder):
    """SEG-Y, and SU, which is SEG-Y without the file header."""

    def __init__(
        self, stream: Stream, framing: Framing, options: WriteOptions, name: str, log: Log
    ) -> None:
        check_axis(stream.axis, framing.format)
        super().__init__(stream, framing, options, name)
        is_segy = framing.format == "segy"
        self._file_header = segy_header(stream, framing, retime=self.retime) if is_segy else b""
        if stream.origin.file_header and not is_segy:
            log.note("SU has no file header, so the input's text is left out")
        if stream.layout.format == "usp" and (stream.trace_spacing or stream.record_spacing):
            log.warn(f"{self._format} has no place for the cell sizes ILClIn and CLClIn")
        origin = Origin(stream.axis, framing.sample_format.code, self._file_header)
        self.stored = Stream(stream.axis, self.headers.layout, stream.survey, origin)

    def start(self, output: Output, part: int | None = None) -> Writer:
        if self._file_header and not part:
            output.write(self._file_header)
        return _PlainWriter(self, output)


class UspEncoder(TraceEncoder):
    def __init__(
        self, stream: Stream, framing: Framing, options: WriteOptions, name: str, log: Log
    ) -> None:
        super().__init__(stream, framing, options, name)
        sizes, self.size = stream.survey.sizes(), options.traces_per_record
        # Asking a pipe for its grid would hold it all back, which traces_per_record is to avoid.
        grid = None if sizes is None and self.size else stream.survey.grid()
        self._header = usp_header(stream, grid, log)
        self._swapping = swapping(self.headers.layout)
        self.records = 0 if sizes is None else len(sizes)
        survey = DerivedSurvey()
        if sizes is None:
            self.unsplittable = f'the records of "{name}" must be counted as they are written'
        else:
            largest = int(sizes.max(initial=0))
            if largest > (self.size or largest):
                raise ParameterError(
                    "traces_per_record", f"the largest record has {largest} traces"
                )
            self.size = size = self.size or largest
            survey = DerivedSurvey(lambda: np.full(self.records, size))
        self.stored = Stream(
            stream.axis,
            self.headers.layout,
            survey,
            Origin(stream.axis, IEEE.code, bytes(self._header.data)),
            trace_spacing=self._header.decimal("ILClIn") or None,
            record_spacing=self._header.decimal("CLClIn") or None,
        )

    def encode(self, traces: Traces, log: Log) -> Encoded:
        encoded, framing = super().encode(traces, log), self.framing
        length = (framing.stride - USP_PREFIX_BYTES).to_bytes(USP_PREFIX_BYTES, framing.byte_order)
        encoded.rows[:, :USP_PREFIX_BYTES] = np.frombuffer(length, np.uint8)
        if framing.byte_order == "little":
            headers = encoded.rows[:, framing.header_span]
            headers[:] = headers.take(self._swapping, axis=1)
        return encoded

    def start(self, output: Output, part: int | None = None) -> Writer:
        return _UspWriter(self, output, part)

    def file_header(self, size: int, records: int) -> bytes:
        header = LineHeader(bytes(self._header.data))
        header.update(NumTrc=size, NumRec=records)
        header.reorder(self.framing.byte_order)
        return header.block()


class _PlainWriter:
    def __init__(self, encoder: TraceEncoder, output: Output) -> None:
        self._encoder, self._output = encoder, output
        self._lost: set[str] = set()

    def write(self, traces: Traces, encoded: Encoded) -> None:
        self._lost |= encoded.lost
        self._add(encoded.rows, traces.record_numbers)

    def close(self, log: Log) -> None:
        self._encoder.report_lost(self._lost, log)

    def _add(self, rows: Octets, record_numbers: Numbers) -> None:
        self._emit(rows)

    def _emit(self, rows: Octets) -> None:
        self._output.write(rows.reshape(-1).data)


class _UspWriter(_PlainWriter):
    _encoder: UspEncoder

    def __init__(self, encoder: UspEncoder, output: Output, part: int | None) -> None:
        super().__init__(encoder, output)
        self._part = part
        self._next: Padder | Holder = Holder(encoder.name)
        if encoder.size is not None:
            self._next = self._begin(encoder.size, encoder.records)

    def close(self, log: Log) -> None:
        super().close(log)
        encoder, padder = self._encoder, self._next
        if isinstance(held := padder, Holder):
            padder = self._begin(held.largest, held.records)
            for rows, record_numbers in held.release():
                padder.add(rows, record_numbers)
        assert isinstance(padder, Padder)
        padder.finish()
        if padder.added:
            log.count("dead traces added to fill the USP records", padder.added)
        miscounted = encoder.size and self._part is None and padder.records != encoder.records
        if miscounted and not self._output.patch(
            0, encoder.file_header(encoder.size or 0, padder.records)
        ):
            log.note(f"the line header went out with NumRec {encoder.records}, before the count")

    def _begin(self, size: int, records: int) -> Padder:
        if not self._part:
            self._output.write(self._encoder.file_header(size, records))
        return Padder(self._encoder.framing, size, self._encoder.name, self._emit)

    def _add(self, rows: Octets, record_numbers: Numbers) -> None:
        self._next.add(rows, record_numbers)


@dataclass(frozen=True)
class _FileOutput:
    file: BinaryIO

    def write(self, data: Bytes) -> None:
        self.file.write(data)

    def patch(self, offset: int, data: bytes) -> bool:
        if not self.file.seekable():
            return False
        end = self.file.tell()
        self.file.seek(offset)
        self.file.write(data)
        self.file.seek(end)
        return True
