"""The file header of an output, made from the stream and from the header that it came with."""

from __future__ import annotations

import re

import numpy as np

from jobrunner.errors import StartjobError
from jobrunner.formats.framing import Framing
from jobrunner.formats.registry import format_named
from jobrunner.formats.segy.file_header import MAX_SHORT, SegyHeader, new_header
from jobrunner.formats.times import delay_words, is_whole_microseconds
from jobrunner.formats.usp.line_header import FLOAT_FORMAT, LINE_HEADER_BYTES, LineHeader
from jobrunner.log import Log
from jobrunner.traces.layout import ByteOrder, Format
from jobrunner.traces.stream import Grid, Stream, TimeAxis

_TITLE = "Written by startjob"
_USP_UNKNOWN_UNIT = 2
_SEGY_LENGTH_UNITS = {1: 1, 0: 2}
"""By USP's UnitFl: metres and feet."""


def header_lines(format: Format, data: bytes, order: ByteOrder = "big") -> list[str]:
    """SEG-Y's text header or USP's history."""
    return format_named(format).text(data, order)


def needs_revision_2(axis: TimeAxis) -> bool:
    short_interval = 1 <= round(axis.interval_ms * 1000) <= MAX_SHORT
    return (
        not (short_interval and is_whole_microseconds(axis.interval_ms)) or axis.samples > MAX_SHORT
    )


def check_axis(axis: TimeAxis, format: Format) -> None:
    """Refuse a time axis that SEG-Y or SU cannot state."""
    if format == "su" and needs_revision_2(axis):
        raise StartjobError(
            f"SU cannot hold {axis.samples} samples at {axis.interval_ms:.9g} ms: it takes up to "
            f"{MAX_SHORT} samples and whole microseconds up to {MAX_SHORT}; write SEG-Y or USP"
        )
    delay_words(np.array([axis.delay_ms]), np.zeros(1, np.int64), format)


def segy_header(stream: Stream, framing: Framing, *, retime: bool) -> bytes:
    source, data = stream.layout, stream.origin.file_header
    if source.format == "segy" and data:
        header = SegyHeader(data, source.byte_order)
        header.reorder(framing.byte_order)
    else:
        lines = [_TITLE, *header_lines(source.format, data), *stream.history]
        header = new_header(lines, framing.byte_order)
        if data:
            header.update(length_unit=_SEGY_LENGTH_UNITS.get(LineHeader(data)["UnitFl"], 0))
    revision = 2 if needs_revision_2(stream.axis) else max(header.revision, int(retime))
    header.describe(framing, stream.axis, revision, afresh=retime)
    return bytes(header.data)


def usp_header(stream: Stream, grid: Grid | None, log: Log) -> LineHeader:
    """All but the counts of traces and records."""
    source, data = stream.layout, stream.origin.file_header
    lines = list(stream.history)
    if source.format == "usp" and data:
        header = LineHeader(data)
    else:
        header = LineHeader(bytes(LINE_HEADER_BYTES))
        header.blank_text()
        units = {segy: usp for usp, segy in _SEGY_LENGTH_UNITS.items()}
        unit = SegyHeader(data, source.byte_order)["length_unit"] if data else 0
        header.update(UnitFl=units.get(unit, _USP_UNKNOWN_UNIT))
        cards = header_lines("segy", data)[:40]
        lines = [card for card in cards if not re.fullmatch(r"C? *\d*", card)] + lines
    if source.format != "usp" or stream.origin.axis != stream.axis:
        header.set_axis(stream.axis)
    header.update(NumSmp=stream.axis.samples, Format=FLOAT_FORMAT)
    spacings = {
        "ILClIn": stream.trace_spacing or (grid and grid.trace_spacing),
        "CLClIn": stream.record_spacing or (grid and grid.record_spacing),
    }
    header.update(**{word: min(value, 1e38) for word, value in spacings.items() if value})
    if not header.add_history(lines):
        log.warn("the USP history is full, so the latest entries are left out")
    return header
