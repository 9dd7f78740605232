"""Reading a SEG-Y, SU or USP file."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from jobrunner.errors import ParameterError
from jobrunner.files.input import Input
from jobrunner.formats.framing import FIRST_BYTES, MAX_LOOKAHEAD
from jobrunner.formats.options import NONE, ReadOptions, mapped_slots, parse_key, parse_map
from jobrunner.formats.reading import meaning
from jobrunner.formats.reading.blocks import BlockReader, RowBlock
from jobrunner.formats.reading.decoding import BlockDecoder
from jobrunner.formats.reading.detect import detect
from jobrunner.formats.reading.grid import changes, line_word, with_crosslines
from jobrunner.formats.reading.keys import settle_key
from jobrunner.formats.reading.nul_padding import without_padding
from jobrunner.formats.reading.outline import FileOutline
from jobrunner.formats.registry import format_named
from jobrunner.log import Log
from jobrunner.traces.headers import Headers
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Origin, Stream, TimeAxis

_MAX_FIRST_TRACES = 2**15


def open_traces(
    input: Input, options: ReadOptions | None = None, log: Log | None = None
) -> FileReader:
    """Find out what a file holds. What had to be inferred goes to `log`."""
    return FileReader(input, options or ReadOptions(), Log() if log is None else log)


class FileReader:
    def __init__(self, input: Input, options: ReadOptions, log: Log) -> None:
        self.input = input
        self.facts = without_padding(input, detect(input, options, log), log)
        self.interval_ms = options.interval_ms or self.facts.interval_ms
        framing = self.facts.framing
        log.note(f"the content is {framing}" + ", compressed with gzip" * input.compressed)
        if options.interval_ms and self.facts.interval_ms not in (None, options.interval_ms):
            log.note(f"interval_ms replaces the file's interval of {self.facts.interval_ms:g} ms")

        layout = framing.format.layout(framing.byte_order).with_map(
            mapped_slots(parse_map(options.map))
        )
        reader = BlockReader(input, self.facts, layout, options.salvage)
        first = _first_headers(reader)
        self.traces = _count(reader, len(first), log)
        """How many there are, if that is known before reading."""
        key = None if options.key is None else parse_key(options.key)
        every = FileOutline(reader, first, self.traces).headers
        first = replace(first, layout=meaning.layout_of_file(first, self.facts, every, log))
        self._stated = format_named(layout.format).statements(
            self.facts.file_header, layout.byte_order
        )
        self.layout, self.keying = settle_key(first, self.facts, self._stated, key, log)
        first = replace(first, layout=self.layout)
        meaning.report_meanings(first, log)
        self._key_given = key not in (None, NONE, "RecNum") or "RecNum" in layout.mapped
        self._reader = replace(reader, layout=self.layout, keying=self.keying)
        self._decoder = BlockDecoder(self._reader, first)
        self.outline = FileOutline(self._reader, first, self.traces)

    @property
    def stream(self) -> Stream:
        """The description that steps plan by. It needs a sample interval."""
        facts, first = self.facts, self.outline.first
        if self.interval_ms is None:
            raise ParameterError(
                "interval_ms",
                f'"{self.input.name}" states no sample interval; give it as read\'s interval_ms, '
                "as in --interval_ms=4",
            )
        axis = TimeAxis(facts.framing.samples, self.interval_ms, facts.delay_ms)
        origin = Origin(
            replace(axis, interval_ms=facts.interval_ms or 0.0),
            facts.framing.sample_format.code,
            facts.file_header,
            self._key_given,
            self.outline.record_label,
            outline=self.outline,
            traces=self.traces,
            read_axis=axis,
            has_auxiliary=bool(first.auxiliary.any()),
        )
        return Stream(
            axis,
            self.layout,
            self.outline,
            origin,
            trace_spacing=facts.trace_spacing,
            record_spacing=facts.record_spacing,
            sample_headers=first,
            key=self.keying.key,
            regrouping=self.keying.regrouping,
            length_unit=self._stated.length_unit,
            angular_coordinates=meaning.has_angles(first),
            domain=meaning.domain_of(first),
            delay_spread=self.outline.delay_spread,
        )

    def batches(self, records: range | None, log: Log) -> Iterator[Callable[[Log], Traces]]:
        """For these record numbers or for all: in order, calls that any thread may make."""
        blocks = self._all_blocks(log) if records is None else self._blocks_of(records, log)
        return (partial(self._decoder.decode, block) for block in blocks)

    def read(self, log: Log) -> Iterator[Traces]:
        """All traces, a batch at a time."""
        return (decode(log) for decode in self.batches(None, log))

    def _all_blocks(self, log: Log) -> Iterator[RowBlock]:
        traces = 0
        # An end that was known in advance has been reported already.
        for block in self._reader.blocks(log if self.traces is None else Log(), hashed=True):
            traces += len(block.rows)
            yield block
        if self.traces is None:
            _check_stated_count(self._reader, traces, log)

    def _blocks_of(self, records: range, log: Log) -> Iterator[RowBlock]:
        sizes = self.outline.sizes() if self.input.repeatable else None
        if sizes is None:
            raise ValueError("only a file can be read by ranges of records")
        before = records.start - 1
        traces = range(int(sizes[:before].sum()), int(sizes[: records.stop - 1].sum()))
        return self._reader.blocks(log, traces, before) if traces else iter(())


def _first_headers(reader: BlockReader) -> Headers:
    """Those of the first few MB, and more while they could all be one line or one USP record."""
    framing = reader.facts.framing
    step = max(2, FIRST_BYTES // framing.stride)
    parts: list[Headers] = []
    while True:
        rows = framing.peek_traces(reader.input, len(parts) * step, step)
        if (limit := reader.facts.trace_limit) is not None:
            rows = rows[: limit - len(parts) * step]
        reader.check_lengths(rows, len(parts) * step)
        parts.append(Headers(reader.layout, reader.headers(rows).raw.copy()))
        first = Headers.concatenate(parts)
        room = min(_MAX_FIRST_TRACES, MAX_LOOKAHEAD // framing.stride) - len(first)
        if len(rows) < step or room < step:
            return first
        gridded = replace(first, layout=with_crosslines(reader.layout))
        one_line = (word := line_word(gridded)) and not changes(gridded[word]).any()
        if not one_line and len(first) > (reader.facts.traces_per_record or 0):
            return first


def _count(reader: BlockReader, seen: int, log: Log) -> int | None:
    """The number of traces in a plain file, whose end is checked here and now."""
    input, framing = reader.input, reader.facts.framing
    if input.size is None or (seen and not input.seekable):
        return None
    traces, spare = divmod(max(input.size - framing.start, 0), framing.stride)
    if reader.facts.nul_padded:
        traces, spare = reader.facts.trace_limit or 0, 0
    elif reader.facts.trace_limit is not None and reader.facts.trace_limit <= traces:
        log.warn("the trailer that follows the traces is skipped, and not written out")
        return reader.facts.trace_limit
    reader.check_end(traces, spare, log)
    _check_stated_count(reader, traces, log)
    return traces


def _check_stated_count(reader: BlockReader, traces: int, log: Log) -> None:
    size, records = reader.facts.traces_per_record, reader.facts.records
    if size and records and size * records != traces:
        log.warn(
            f"the line header promises {records} records of {size} traces, {size * records} in "
            f"all, but the file holds {traces}"
        )
