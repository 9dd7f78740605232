"""Writing a SEG-Y, SU or USP file."""

from __future__ import annotations

from pathlib import PurePath

from jobrunner.errors import ParameterError, StartjobError
from jobrunner.formats.framing import MAX_SAMPLES, Framing
from jobrunner.formats.options import (
    MAX_INTERVAL_MS,
    MIN_INTERVAL_MS,
    WriteOptions,
    parse_sample_format,
)
from jobrunner.formats.registry import all_formats, format_named
from jobrunner.formats.samples import IBM, IEEE
from jobrunner.formats.writing.encoder import TraceEncoder
from jobrunner.log import Log
from jobrunner.traces.layout import FORMAT_NAMES
from jobrunner.traces.stream import Stream


def make_encoder(
    stream: Stream, name: str, options: WriteOptions | None = None, log: Log | None = None
) -> TraceEncoder:
    """Plan a file of this name, or refuse a stream that it cannot hold."""
    options, log = options or WriteOptions(), Log() if log is None else log
    framing = _framing(stream, name, options)
    return framing.format.encoder(stream, framing, options, name, log)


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
    by_extension = (each.name for each in all_formats() if extension in each.extensions)
    format = options.format or next(by_extension, source.format)
    was_ibm = format == "segy" and stream.origin.sample_format == IBM.code
    samples = parse_sample_format(options.sample_format or ("ibm" if was_ibm else "ieee"))
    if samples != IEEE and (samples != IBM or format != "segy"):
        choices = "ieee or ibm" if format == "segy" else "ieee"
        raise ParameterError("sample_format", f"{FORMAT_NAMES[format]} is written as {choices}")
    su_order = source.byte_order if source.format == "su" else "little"
    order = options.byte_order or (su_order if format == "su" else "big")
    return Framing(format_named(format), order, samples, stream.axis.samples)
