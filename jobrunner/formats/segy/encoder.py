"""Writing SEG-Y and SU."""

from __future__ import annotations

from jobrunner.files.sink import Output, Writer
from jobrunner.formats.framing import Framing
from jobrunner.formats.options import (
    WriteOptions,
)
from jobrunner.formats.times import is_whole_microseconds
from jobrunner.formats.writing.encoder import RowWriter, TraceEncoder
from jobrunner.formats.writing.file_headers import check_axis, segy_header
from jobrunner.log import Log
from jobrunner.traces.stream import Origin, Stream

_LARGEST_SIGNED_INTERVAL_MS = 32.767


class SegyEncoder(TraceEncoder):
    """SEG-Y, and SU, which is SEG-Y without the file header."""

    def __init__(
        self, stream: Stream, framing: Framing, options: WriteOptions, name: str, log: Log
    ) -> None:
        check_axis(stream.axis, framing.format.name)
        super().__init__(stream, framing, options, name)
        is_segy = framing.format.name == "segy"
        self._file_header = segy_header(stream, framing, retime=self.retime) if is_segy else b""
        interval_ms = stream.axis.interval_ms
        plain = interval_ms <= _LARGEST_SIGNED_INTERVAL_MS and is_whole_microseconds(interval_ms)
        if is_segy and not plain:
            log.warn(
                f"other programs may misread the interval of {interval_ms:g} ms, since many take "
                "only whole microseconds up to 32767 from SEG-Y; give it to them by hand"
            )
        if stream.origin.file_header and not is_segy:
            log.note("SU has no file header, so the input's text is left out")
        if stream.layout.format == "usp" and (stream.trace_spacing or stream.record_spacing):
            log.warn(f"{self._format} has no place for the cell sizes ILClIn and CLClIn")
        origin = Origin(stream.axis, framing.sample_format.code, self._file_header)
        self.stored = Stream(stream.axis, self.headers.layout, stream.outline, origin)

    def start(self, output: Output, part: int | None = None) -> Writer:
        if self._file_header and not part:
            output.write(self._file_header)
        return RowWriter(self, output)
