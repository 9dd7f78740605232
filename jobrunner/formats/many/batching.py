"""Joining the blocks of small files into batches of the usual size."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from jobrunner.formats.reading.blocks import RowBlock
from jobrunner.formats.reading.decoding import BlockDecoder
from jobrunner.log import Log
from jobrunner.traces.layout import Layout
from jobrunner.traces.record import Traces, WholeRecords, per_batch
from jobrunner.traces.words import SEGY_HEADER_BYTES

DecodableBlock = tuple[BlockDecoder, RowBlock]


def in_batches(blocks: Iterable[DecodableBlock], samples: int) -> Iterator[list[DecodableBlock]]:
    """Group consecutive blocks, of traces that will have so many samples, up to a batch's size."""
    room = per_batch(SEGY_HEADER_BYTES + 4 * samples)
    batch: list[DecodableBlock] = []
    traces = 0
    for decoder, block in blocks:
        for piece in _pieces(block, room):
            if batch and traces + len(piece.rows) > room:
                yield batch
                batch, traces = [], 0
            batch.append((decoder, piece))
            traces += len(piece.rows)
    if batch:
        yield batch


def _pieces(block: RowBlock, room: int) -> Iterator[RowBlock]:
    """A block of short traces is cut up, since filling them up would make it huge."""
    if len(block.rows) <= 4 * room:
        yield block
        return
    for at in range(0, len(block.rows), room):
        part = slice(at, at + room)
        yield RowBlock(
            block.rows[part], block.record_numbers[part], block.trace_numbers[part], False
        )


@dataclass(frozen=True)
class BatchDecoder:
    """Turns the blocks of any files into traces of one layout and one length."""

    layout: Layout
    samples: int
    keyed: bool
    """RecNum reads as each file has it, and not as the record's position."""

    def decode(self, blocks: Sequence[DecodableBlock], log: Log) -> Traces:
        """Decode a batch. Any thread may call it."""
        runs = (list(run) for _, run in groupby(blocks, key=lambda each: id(each[0])))
        parts = [run[0][0].decode(_joined([block for _, block in run]), log) for run in runs]
        traces = Traces.concatenate([self._conformed(part) for part in parts])
        headers = traces.headers
        if not self.keyed:
            headers = headers.with_implied("RecNum", traces.record_numbers)
        kind = WholeRecords if all(block.whole for _, block in blocks) else Traces
        return kind(traces.samples, headers, traces.record_numbers, traces.trace_numbers)

    def _conformed(self, traces: Traces) -> Traces:
        if missing := self.samples - traces.samples.shape[1]:
            traces = traces.with_samples(np.pad(traces.samples, ((0, 0), (0, missing))))
        return replace(traces, headers=traces.headers.in_layout(self.layout))


def _joined(blocks: Sequence[RowBlock]) -> RowBlock:
    if len(blocks) == 1:
        return blocks[0]
    columns = zip(*((b.rows, b.record_numbers, b.trace_numbers) for b in blocks), strict=True)
    rows, records, traces = map(np.concatenate, columns)
    return RowBlock(rows, records, traces, False)
