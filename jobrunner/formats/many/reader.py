"""Reading many trace files as one stream."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from jobrunner.files.input import Input
from jobrunner.formats.many.agreement import listed, report, require_agreement
from jobrunner.formats.many.batching import BatchDecoder, DecodableBlock, in_batches
from jobrunner.formats.many.members import Mapper, beside_data, examine_all, index_all, model_place
from jobrunner.formats.many.outline import JoinedOutline
from jobrunner.formats.options import ReadOptions
from jobrunner.formats.reader import FileReader, open_traces, traces_of
from jobrunner.formats.reading.blocks import BlockReader, RowBlock
from jobrunner.formats.samples import IEEE
from jobrunner.log import Log
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.grouping import numbers_at
from jobrunner.traces.record import Numbering, Traces
from jobrunner.traces.stream import Stream


def open_all(
    inputs: Sequence[Input], options: ReadOptions, log: Log, map: Mapper = map
) -> TraceReader:
    """Find out what one file holds, or many. `map` may examine them side by side."""
    if len(inputs) == 1:
        return open_traces(inputs[0], options, log)
    return SequenceReader(inputs, options, log, map)


class SequenceReader:
    """Offers what a `FileReader` does, for files end to end. It opens one at a time."""

    def __init__(
        self, inputs: Sequence[Input], options: ReadOptions, log: Log, map: Mapper
    ) -> None:
        self.names = [each.name for each in inputs]
        members = examine_all(inputs, options, map)
        at = model_place(members)
        if members[at].decoder.layout.auxiliary_ids:
            members = [beside_data(each) for each in members]
        self._members = members
        require_agreement(self.names, members, options)
        log.note(f"{len(inputs):,} files are read, in this order: {listed(self.names)}")
        if again := [name for name, count in Counter(self.names).items() if count > 1]:
            log.warn(f"some files are read more than once: {listed(again)}")
        report(self.names, [each.log for each in members], log)

        self._model = model = open_traces(inputs[at], options, position=at + 1)
        self.facts, self.layout, self.keying = model.facts, model.layout, model.keying
        self.input, self.interval_ms, self.delay_ms = model.input, model.interval_ms, model.delay_ms
        self.samples = max(each.facts.framing.samples for each in members)
        counts = [each.facts.trace_limit or 0 for each in members]
        self.traces = sum(counts) if all(each.facts.counted for each in members) else None
        self.seekable = all(each.seekable for each in members)

        self._readers = [
            BlockReader(input, m.facts, m.decoder.layout, options.salvage, m.decoder.keying)
            for input, m in zip(inputs, members, strict=True)
        ]
        by_size = any(each.keying.traces_per_record for each in self._readers)
        self._runs_on = options.key is not None and not by_size
        self._keyed = self._runs_on or self._key_tells_files_apart()
        if not self._runs_on:
            apart = ", and records go by their position, as the files do not differ in their key"
            log.note("each file starts a new record" + apart * (not self._keyed))
        repeatable = all(each.repeatable for each in members)
        indices = partial(index_all, inputs, members, options, map) if repeatable else None
        angles = any(each.has_angles for each in members)
        self.outline = JoinedOutline(self._readers, indices, self._runs_on, angles)
        self._decoder = BatchDecoder(self.layout, self.samples, self._keyed)

    @property
    def stream(self) -> Stream:
        """The description that steps plan by. It needs a sample interval."""
        first, members = self._model.stream, self._members
        axis = replace(first.axis, samples=self.samples)
        codes = {each.facts.framing.sample_format.code for each in members}
        decoders = {id(each.decoder): each.decoder for each in members}.values()
        axes = {
            (m.facts.framing.samples, m.facts.interval_ms, m.facts.axis_restated) for m in members
        }
        origin = replace(
            first.origin,
            sample_format=codes.pop() if len(codes) == 1 else IEEE.code,
            record_label=self.outline.record_label,
            read_axis=axis,
            traces=None,
            has_auxiliary=any(each.has_auxiliary for each in members),
            scalars_in_use=frozenset().union(*(each.scalars_in_use for each in members)),
            mixed=first.origin.mixed
            or len(axes) > 1
            or any(d.layout != self.layout for d in decoders),
        )
        lows, highs = zip(*(each.delay_spread for each in members), strict=True)
        agreed = all(each.keying.regrouping == first.regrouping for each in decoders)
        stream = replace(
            first.with_other_traces(),
            axis=axis,
            outline=self.outline,
            origin=origin,
            regrouping=first.regrouping if agreed else None,
            length_unit=next(filter(None, (each.length_unit for each in members)), None),
            angular_coordinates=self.outline.has_angles,
            delay_spread=lambda: (min(lows), max(highs)),
        )
        stream = stream if self._keyed else stream.keyed_on(None)
        is_first = self._model.input is self._readers[0].input
        return replace(stream, sample_headers=first.sample_headers if is_first else None)

    def batches(self, records: range | None, log: Log) -> Iterator[Callable[[Log], Traces]]:
        """Yield in order, for these record numbers or for all, calls that any thread may make."""
        batches = in_batches(self._blocks(records, log), self.samples)
        return (partial(self._decoder.decode, batch) for batch in batches)

    def read(self, log: Log) -> Iterator[Traces]:
        """Yield all traces, a batch at a time."""
        return (decode(log) for decode in self.batches(None, log))

    def fetch(self, positions: Numbers) -> Traces:
        """Return any traces, by their positions from 0, in any order. Any thread may call it."""
        starts, order = self.outline.file_starts, np.argsort(positions, kind="stable")
        ascending = np.asarray(positions, np.int64)[order]
        records, traces = numbers_at(self.outline.record_starts, ascending)
        files = np.searchsorted(starts, ascending, "right") - 1
        cuts = [0, *(np.flatnonzero(np.diff(files)) + 1).tolist(), len(files)]
        blocks = []
        for start, stop in pairwise(cuts):
            at = files[start] if stop else 0
            rows = self._readers[at].rows.take(ascending[start:stop] - starts[at])
            block = RowBlock(rows, records[start:stop], traces[start:stop], False)
            blocks.append((self._members[at].decoder, block))
        return self._decoder.decode(blocks, Log()).take(np.argsort(order))

    def _key_tells_files_apart(self) -> bool:
        members = self._members
        keys = {each.decoder.keying.key for each in members}
        repeats = any(later.keys[0] in earlier.keys for earlier, later in pairwise(members))
        return len(keys) == 1 and None not in keys and not repeats

    def _blocks(self, records: range | None, log: Log) -> Iterator[DecodableBlock]:
        """Each file's blocks, with the numbers that their traces have in the whole stream."""
        numbering = Numbering(records.start - 1 if records else 0)
        count, last_label = 0, None
        for at, traces in self._spans(records):
            reader, own_log = self._readers[at], Log()
            for number, block in enumerate(reader.blocks(own_log, traces, hashed=traces is None)):
                starts = block.trace_numbers == 1
                if self._runs_on:
                    first_label, label = reader.keys(reader.headers(block.rows[[0, -1]]), 0)
                    starts[0] &= number > 0 or first_label != last_label
                    last_label = label
                counts = count + np.cumsum(starts)
                count = int(counts[-1])
                whole = block.whole and not self._runs_on
                block = RowBlock(block.rows, *numbering.advance(counts), whole)
                yield self._members[at].decoder, block
            report([self.names[at]], [own_log], log)

    def _spans(self, records: range | None) -> Iterator[tuple[int, range | None]]:
        """The files that hold these records, each with the range of its traces that do."""
        if records is None:
            yield from ((at, None) for at in range(len(self._readers)))
        elif wanted := traces_of(records, self.outline.record_starts):
            starts = self.outline.file_starts
            first, last = np.searchsorted(starts, [wanted[0], wanted[-1]], "right").tolist()
            for at in range(first - 1, last):
                start, stop = int(starts[at]), int(starts[at + 1])
                yield at, range(max(wanted.start, start) - start, min(wanted.stop, stop) - start)


TraceReader = FileReader | SequenceReader
