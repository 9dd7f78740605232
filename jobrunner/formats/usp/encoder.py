"""Writing USP, whose line header states the size and count of its records."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jobrunner.errors import ParameterError
from jobrunner.files.sink import Output, Writer
from jobrunner.formats.fields import Octets, swapping
from jobrunner.formats.framing import Framing
from jobrunner.formats.options import WriteOptions
from jobrunner.formats.reading.grid import line_word
from jobrunner.formats.samples import IEEE
from jobrunner.formats.usp.grid_padding import GridPadder, grid_places
from jobrunner.formats.usp.line_header import USP_PREFIX_BYTES, LineHeader
from jobrunner.formats.usp.padding import Holder, Padder
from jobrunner.formats.writing.encoder import Encoded, RowWriter, TraceEncoder
from jobrunner.formats.writing.file_headers import usp_header
from jobrunner.log import Log
from jobrunner.traces.record import Numbers, Traces
from jobrunner.traces.stream import DerivedOutline, Origin, Stream

_MUCH_PADDING = 0.5
"""In dead traces for each real one."""


class UspEncoder(TraceEncoder):
    def __init__(
        self, stream: Stream, framing: Framing, options: WriteOptions, name: str, log: Log
    ) -> None:
        super().__init__(stream, framing, options, name)
        sizes = stream.outline.sizes()
        self.size: int = options.traces_per_record or 0
        """Of a record; 0 if only the run can tell."""
        # Asking a pipe for its grid would hold it all back, which traces_per_record is to avoid.
        unasked = sizes is None and self.size
        grid = None if unasked else stream.outline.grid()
        first = stream.sample_headers
        self.is_cube = bool(grid or (unasked and first and line_word(first)))
        self._header = usp_header(stream, grid, log)
        self._swapping = swapping(self.headers.layout)
        largest = 0 if sizes is None else int(sizes.max(initial=0))
        if largest > (self.size or largest):
            raise ParameterError("traces_per_record", f"the largest record has {largest} traces")
        self.records = 0 if sizes is None else len(sizes)
        self.grid = None
        """The one by which traces are placed, if the records are wide enough for it."""
        if grid and (width := len(grid.trace_values)) <= (self.size or width):
            self.grid, largest, self.records = grid, width, len(grid.record_values)
        self.size = size = self.size or largest
        self.counted = sizes is not None and len(sizes) == self.records
        outline = DerivedOutline()
        if sizes is not None and self.counted:
            outline = DerivedOutline(lambda: np.full(self.records, size))
            self.report_padding(int(sizes.sum()), self.records * size, log)
        else:
            self.unsplittable = f'the records of "{name}" must be counted as they are written'
        self.stored = Stream(
            stream.axis,
            self.headers.layout,
            outline,
            Origin(stream.axis, IEEE.code, bytes(self._header.data)),
            trace_spacing=self._header.decimal("ILClIn") or None,
            record_spacing=self._header.decimal("CLClIn") or None,
        )

    def encode(self, traces: Traces, log: Log) -> Encoded:
        places = None
        if self.grid:
            places = grid_places(traces, self.grid, self.size)
            if np.any((columns := places % self.size + 1) != traces.trace_numbers):
                traces = traces.with_headers(
                    traces.renumbered(traces.record_numbers, columns).headers
                )
        encoded, framing = super().encode(traces, log), self.framing
        length = (framing.stride - USP_PREFIX_BYTES).to_bytes(USP_PREFIX_BYTES, framing.byte_order)
        encoded.rows[:, :USP_PREFIX_BYTES] = np.frombuffer(length, np.uint8)
        if framing.byte_order == "little":
            headers = encoded.rows[:, framing.header_span]
            headers[:] = headers.take(self._swapping, axis=1)
        return replace(encoded, places=places)

    def report_padding(self, real: int, total: int, log: Log) -> None:
        if total - real <= (real if self.grid else _MUCH_PADDING * real):
            return
        cause = "the holes in the grid" if self.grid else "every record to one size"
        log.warn(
            f"USP needs dead traces to fill {cause}, so {real} traces become {total}; if the "
            "records are not the ones you mean, give read's key: none for one record, or a word "
            "such as cdp (--read.key=none)"
        )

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
        if encoder.size:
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
        if not encoder.counted:
            total = padder.records * padder.size
            encoder.report_padding(total - padder.added, total, log)
        if padder.added and encoder.is_cube and not encoder.grid:
            log.warn(
                "short lines of the grid are filled up at their end, so neighbouring lines may no "
                "longer line up; without traces_per_record, each trace keeps its place"
            )
        if encoder.size and self._part is None and padder.records != encoder.records:
            recounted = encoder.file_header(encoder.size, padder.records)
            if not self._output.patch(0, recounted):
                log.note(f"NumRec went out as {encoder.records}, before the records were counted")

    def _begin(self, size: int, records: int) -> Padder:
        encoder = self._encoder
        if not self._part:
            self._output.write(encoder.file_header(size, records))
        common = encoder.framing, size, encoder.name, self._emit
        if encoder.grid:
            return GridPadder(*common, encoder.grid, encoder.headers.dropped)
        return Padder(*common)

    def _add(self, rows: Octets, numbers: Numbers) -> None:
        self._next.add(rows, numbers)
