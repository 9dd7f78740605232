"""Making USP output rectangular: every record is filled up with dead traces to one size."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from jobrunner.errors import StartjobError
from jobrunner.traces import record
from jobrunner.traces.formats.fields import Octets, field_view
from jobrunner.traces.formats.framing import USP_PREFIX_BYTES, Framing
from jobrunner.traces.record import Numbering, Numbers
from jobrunner.traces.words import DEAD, USP_SLOTS

_INHERITED = ("RecNum", "PrRcNm", "LinInd")
_LARGEST_TRACE_NUMBER = 2**15 - 1


class Padder:
    """Passes encoded traces on, with dead ones added at the end of each short record."""

    def __init__(self, framing: Framing, size: int, name: str, emit: Callable[[Octets], None]):
        self.records = 0
        self.added = 0
        self._framing, self._size, self._name, self._emit = framing, size, name, emit
        self._numbering = Numbering()
        self._written = 0
        self._last = np.zeros((1, framing.stride), np.uint8)

    def add(self, rows: Octets, record_numbers: Numbers) -> None:
        records, traces = self._numbering.advance(record_numbers)
        if traces.max() > self._size:
            number = record_numbers[np.argmax(traces > self._size)]
            raise StartjobError(
                f'cannot write "{self._name}": record {number} has more than {self._size} traces, '
                "the size of its USP records; raise write's traces_per_record"
            )
        places = (records - 1) * self._size + traces - 1
        self.records = int(records[-1])
        if places[-1] - self._written == len(rows) - 1:
            self._emit(rows)
            self._written += len(rows)
        else:
            self._spread(rows, places, int(places[-1]) + 1)
        self._last = rows[-1:]

    def finish(self) -> None:
        self._spread(self._last[:0], np.empty(0, np.int64), self.records * self._size)

    def _spread(self, rows: Octets, places: Numbers, stop: int) -> None:
        """Write up to place `stop`, a batch at a time, with `rows` at their `places`."""
        rows, places = np.concatenate([self._last, rows]), np.append(-1, places)
        step = max(1, record.BATCH_BYTES // self._framing.stride)
        for start in range(self._written, stop, step):
            wanted = np.arange(start, min(start + step, stop))
            nearest = np.searchsorted(places, wanted, side="right") - 1
            out = rows[nearest]
            gaps = places[nearest] != wanted
            out[gaps] = self._dead_after(out[gaps], wanted[gaps] % self._size + 1)
            self.added += int(gaps.sum())
            self._emit(out)
        self._written = stop

    def _dead_after(self, live: Octets, numbers: Numbers) -> Octets:
        dead = np.zeros_like(live)
        dead[:, :USP_PREFIX_BYTES] = live[:, :USP_PREFIX_BYTES]
        span, order = self._framing.header_span, self._framing.byte_order
        words = {w: field_view(live[:, span], USP_SLOTS[w], order) for w in _INHERITED}
        words |= {"TrcNum": numbers * (numbers <= _LARGEST_TRACE_NUMBER), "StaCor": np.array(DEAD)}
        for word, values in words.items():
            field_view(dead[:, span], USP_SLOTS[word], order)[:] = values
        return dead


class Holder:
    """Keeps encoded traces in a temporary file until the largest record is known."""

    def __init__(self, name: str) -> None:
        self.largest = 0
        self.records = 0
        self._name = name
        self._numbering = Numbering()
        self._file: IO[bytes] | None = None
        self._shapes: list[tuple[int, ...]] = []

    def add(self, rows: Octets, record_numbers: Numbers) -> None:
        import tempfile

        records, traces = self._numbering.advance(record_numbers)
        self.records, self.largest = int(records[-1]), max(self.largest, int(traces.max()))
        self._shapes.append(rows.shape)
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 (closed in release)
            self._file.write(records.astype(np.int64).data)
            self._file.write(rows.data)
            self._file.flush()
        except OSError as error:
            raise StartjobError(
                f'cannot hold the traces for "{self._name}" in a temporary file: {error.strerror}; '
                "set TMPDIR to a folder with room, or give write's traces_per_record"
            ) from None

    def release(self) -> Iterator[tuple[Octets, Numbers]]:
        if self._file is None:
            return
        with self._file as file:
            file.seek(0)
            for count, stride in self._shapes:
                records = np.frombuffer(file.read(8 * count), np.int64)
                yield (
                    np.frombuffer(file.read(count * stride), np.uint8).reshape(-1, stride),
                    records,
                )
