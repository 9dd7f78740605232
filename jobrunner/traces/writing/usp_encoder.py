"""Writing USP, whose line header states the size and count of its records."""

from __future__ import annotations

import numpy as np

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.traces.formats.fields import Octets, swapping
from jobrunner.traces.formats.framing import USP_PREFIX_BYTES, Framing
from jobrunner.traces.formats.samples import IEEE
from jobrunner.traces.formats.usp_header import LineHeader
from jobrunner.traces.options import WriteOptions
from jobrunner.traces.record import Numbers, Traces
from jobrunner.traces.sink import Output, Writer
from jobrunner.traces.stream import DerivedSurvey, Origin, Stream
from jobrunner.traces.writing.encoder import Encoded, RowWriter, TraceEncoder
from jobrunner.traces.writing.file_headers import usp_header
from jobrunner.traces.writing.padding import Holder, Padder


class UspEncoder(TraceEncoder):
    def __init__(
        self, stream: Stream, framing: Framing, options: WriteOptions, name: str, log: Log
    ) -> None:
        super().__init__(stream, framing, options, name)
        sizes, self.size = stream.survey.sizes(), options.traces_per_record
        # Asking a pipe for its grid would hold it all back, which traces_per_record is to avoid.
        grid = None if sizes is None and self.size else stream.survey.grid()
        self.on_grid = grid is not None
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


class _UspWriter(RowWriter):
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
        if padder.added and encoder.on_grid:
            log.warn(
                "the grid has gaps but USP records are filled up at their end, so the traces of "
                "neighbouring lines may no longer line up; run stat3d before converting"
            )
        if encoder.size and self._part is None and padder.records != encoder.records:
            recounted = encoder.file_header(encoder.size, padder.records)
            if not self._output.patch(0, recounted):
                log.note(f"NumRec went out as {encoder.records}, before the records were counted")

    def _begin(self, size: int, records: int) -> Padder:
        if not self._part:
            self._output.write(self._encoder.file_header(size, records))
        return Padder(self._encoder.framing, size, self._encoder.name, self._emit)

    def _add(self, rows: Octets, record_numbers: Numbers) -> None:
        self._next.add(rows, record_numbers)
