"""Examining a file before it is read: what it is, how its traces begin, and where they end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jobrunner.errors import StartjobError
from jobrunner.files.input import Input
from jobrunner.formats.framing import FIRST_BYTES, MAX_LOOKAHEAD, FileDescription
from jobrunner.formats.options import ReadOptions
from jobrunner.formats.reading import damage
from jobrunner.formats.reading.breaks import Tail
from jobrunner.formats.reading.detect import detect
from jobrunner.formats.reading.grid import changes, line_word, with_crosslines
from jobrunner.formats.reading.nul_padding import without_padding
from jobrunner.formats.reading.padding import with_padding
from jobrunner.formats.reading.rows import TraceRows
from jobrunner.log import Log
from jobrunner.traces.headers import Headers
from jobrunner.traces.layout import Layout

_MAX_FIRST_TRACES = 2**15


def describe_file(input: Input, options: ReadOptions, log: Log) -> FileDescription:
    """Detect a file's format, and settle the length of its traces."""
    facts = detect(input, options, log)
    if options.pad and facts.index is None:
        facts = with_padding(input, facts, options.salvage, log)
    if facts.index is None:
        _check_first_length(TraceRows(input, facts), options)
        facts = without_padding(input, facts, log)
    return facts


def first_headers(rows: TraceRows, layout: Layout) -> tuple[Headers, int | None]:
    """Return the first headers, and the position of any stray row that ended them.

    They are those of the first few MB, and more while they could all be one line or USP record.
    """
    facts, stride = rows.facts, rows.facts.framing.stride
    step = max(2, FIRST_BYTES // stride)
    parts: list[Headers] = []
    while True:
        some = rows.peek(len(parts) * step, step)
        stray = facts.first_stray(some)
        parts.append(Headers(layout, facts.headers(some[:stray], layout).raw.copy()))
        first = Headers.concatenate(parts)
        if stray is not None:
            return first, len(first)
        room = min(_MAX_FIRST_TRACES, MAX_LOOKAHEAD // stride) - len(first)
        if len(some) < step or room < step:
            return first, None
        gridded = replace(first, layout=with_crosslines(layout))
        one_line = (word := line_word(gridded)) and not changes(gridded[word]).any()
        if not one_line and len(first) > (facts.traces_per_record or 0):
            return first, None


def with_count(
    rows: TraceRows, seen: int, stray: int | None, salvage: bool, log: Log
) -> FileDescription:
    """Return the description with the count of traces, if the end can be checked here and now."""
    input, facts = rows.input, rows.facts
    if facts.counted:
        return facts
    count = stray
    if stray is None:
        if input.size is None or (seen and not input.seekable):
            return facts
        count, stray = _count_by_size(rows, seen, salvage)
    assert count is not None
    if stray is not None:
        found = damage.diagnose(input, facts, Tail.at(rows, stray))
        found.report(input.name, salvage, log)
        count = found.kept
    damage.check_count(input, facts, count, log)
    return replace(facts, trace_limit=count, counted=True)


def _count_by_size(rows: TraceRows, seen: int, salvage: bool) -> tuple[int, int | None]:
    """The count of traces, and the position of the first break in them if there is one."""
    facts, size = rows.facts, rows.input.size or 0
    count, spare = divmod(max(size - facts.framing.start, 0), facts.framing.stride)
    limit = facts.trace_limit
    if limit is not None and limit <= count:
        count, spare = limit, 0
    ends_badly = spare or rows.input.cut_short or count < (limit or 0)
    # A pass over all the headers is spared a file that ends as it should.
    if count > seen and (ends_badly or salvage or _ends_astray(rows, count)):
        for at, some in rows.scan(count):
            if (stray := facts.first_stray(some)) is not None:
                return count, at + stray
    return count, count if ends_badly else None


def _ends_astray(rows: TraceRows, count: int) -> bool:
    return rows.facts.first_stray(rows.take(np.arange(max(count - 2, 0), count))) is not None


def _check_first_length(rows: TraceRows, options: ReadOptions) -> None:
    """Refuse a file in which no second header follows the first, if the bytes show why."""
    input, facts, framing = rows.input, rows.facts, rows.facts.framing
    span = framing.format.steady_bytes

    def length_bytes(position: int) -> bytes:
        return input.peek(framing.offset(position), span.stop)[span]

    first, second, fits = facts.first_header[span], length_bytes(1), framing.fits(input.size)
    if options.samples:
        found = damage.wrong_count(input, facts, Tail.at(rows, 0)) if any(first) else None
    elif (second == first and any(first)) or (fits and second in (first, b"")):
        found = None
    else:
        tail = Tail.at(rows, 0)
        found = None if options.pad else damage.uneven_lengths(facts, tail)
        only_second_is_odd = fits and length_bytes(2) == first
        if found is None and not only_second_is_odd:
            found = damage.wrong_count(input, facts, tail)
    if found:
        raise StartjobError(found.refusal(input.name))
