"""Writing a SEG-Y, SU or USP file."""

from __future__ import annotations

from pathlib import PurePath

from jobrunner.errors import ParameterError, StartjobError
from jobrunner.files.sink import Output, Writer
from jobrunner.formats.framing import MAX_SAMPLES, Framing
from jobrunner.formats.options import (
    MAX_INTERVAL_MS,
    MIN_INTERVAL_MS,
    WriteOptions,
    parse_sample_format,
)
from jobrunner.formats.samples import IBM, IEEE
from jobrunner.formats.times import is_whole_microseconds
from jobrunner.formats.writing.encoder import RowWriter, TraceEncoder
from jobrunner.formats.writing.file_headers import check_axis, segy_header
from jobrunner.formats.writing.usp_encoder import UspEncoder
from jobrunner.log import Log
from jobrunner.traces.layout import FORMAT_NAMES, Format
from jobrunner.traces.stream import Origin, Stream

_EXTENSIONS: dict[str, Format] = {".sgy": "segy", ".segy": "segy", ".su": "su", ".usp": "usp"}
_LARGEST_SIGNED_INTERVAL_MS = 32.767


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
    if extension == ".png":
        raise ParameterError(
            "path", "this would put traces in a .png file; the plot step draws one"
        )
    if stream.axis.samples > MAX_SAMPLES:
        raise StartjobError(f"a trace may have {MAX_SAMPLES} samples, not {stream.axis.samples}")
    if not MIN_INTERVAL_MS <= stream.axis.interval_ms <= MAX_INTERVAL_MS:
        raise StartjobError(f"no trace file can hold an interval of {stream.axis.interval_ms:g} ms")
    format = options.format or _EXTENSIONS.get(extension, source.format)
    was_ibm = format == "segy" and stream.origin.sample_format == IBM.code
    samples = parse_sample_format(options.sample_format or ("ibm" if was_ibm else "ieee"))
    if samples != IEEE and (samples != IBM or format != "segy"):
        choices = "ieee or ibm" if format == "segy" else "ieee"
        raise ParameterError("sample_format", f"{FORMAT_NAMES[format]} is written as {choices}")
    su_order = source.byte_order if source.format == "su" else "little"
    order = options.byte_order or (su_order if format == "su" else "big")
    return Framing(format, order, samples, stream.axis.samples)


class SegyEncoder(TraceEncoder):
    """SEG-Y, and SU, which is SEG-Y without the file header."""

    def __init__(
        self, stream: Stream, framing: Framing, options: WriteOptions, name: str, log: Log
    ) -> None:
        check_axis(stream.axis, framing.format)
        super().__init__(stream, framing, options, name)
        is_segy = framing.format == "segy"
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
