"""Chooses the records that a page holds: those asked for, evenly thinned to fit its size."""

from __future__ import annotations

from jobrunner.errors import JobError
from jobrunner.plots.excerpt import Excerpt
from jobrunner.plots.record_list import RecordList
from jobrunner.plots.stacks import StackJoiner
from jobrunner.traces.record import Traces
from jobrunner.viewer.packing import BYTES_PER_SAMPLE, PackedRecord, pack

MOST_RECORDS = 2000


class RecordChoice:
    """Packs every `stride`-th wanted record. The stride doubles whenever they would not fit."""

    def __init__(self, room: int, wanted: RecordList | None, joins_stack: bool) -> None:
        self.records: list[PackedRecord] = []
        self.stride = 1
        self.offered = 0
        """How many wanted records have been seen."""
        self.latest = 0
        """The number of the latest record seen, wanted or not."""
        self.joiner = StackJoiner(joins_stack)
        self._room, self._wanted = room, wanted
        self._size = 0
        self._open: Excerpt | None = None

    def add(self, traces: Traces) -> None:
        """Take the next batch of the stream."""
        for batch in self.joiner.push(traces):
            self._add(batch)

    def finish(self) -> None:
        """Pack the last record."""
        for batch in self.joiner.drain():
            self._add(batch)
        self._close()

    def thin_to(self, stride: int) -> None:
        """Keep the records of a multiple of the present stride."""
        self.records = self.records[:: stride // self.stride]
        self._size = sum(record.size for record in self.records)
        self.stride = stride

    def _add(self, traces: Traces) -> None:
        for piece in traces.records():
            if piece.number != self.latest:
                self._close()
                self._start(piece.number, piece.samples.shape[1])
            if self._open is not None:
                self._open.add(piece)

    def _start(self, number: int, samples: int) -> None:
        self.latest = number
        if self._wanted is None or number in self._wanted:
            if self.offered % self.stride == 0:
                self._open = Excerpt(max(int(self._room / (samples * BYTES_PER_SAMPLE)), 1))
            self.offered += 1

    def _close(self) -> None:
        if self._open is None:
            return
        traces, stride, self._open = self._open.traces(), self._open.stride, None
        while (record := pack(traces, stride)).size > self._room:
            if len(traces) == 1:
                raise JobError("not even one trace fits the page; raise --size-mb")
            traces, stride = traces.take(slice(None, None, 2)), 2 * stride
        self.records.append(record)
        self._size += record.size
        while self._size > self._room or len(self.records) > MOST_RECORDS:
            self.thin_to(2 * self.stride)
