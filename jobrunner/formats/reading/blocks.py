"""A file's traces as rows of bytes: read in order, checked, and numbered by record."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import StartjobError
from jobrunner.files.input import Input
from jobrunner.formats.fields import Octets, field_view, swapping
from jobrunner.formats.framing import FileDescription
from jobrunner.formats.reading.keys import Keying
from jobrunner.formats.usp.line_header import USP_PREFIX_BYTES
from jobrunner.log import Log
from jobrunner.traces import record
from jobrunner.traces.headers import Headers
from jobrunner.traces.layout import Layout
from jobrunner.traces.record import Numbering, Numbers
from jobrunner.traces.words import SEGY_SLOTS, Slot

_SCAN_BYTES = 16 * 2**20
_LARGEST_WHOLE_RECORD = 2
"""In batches. A larger record goes on in pieces."""


@dataclass(frozen=True)
class RowBlock:
    rows: Octets
    record_numbers: Numbers
    trace_numbers: Numbers
    whole: bool
    """It starts and ends with a record."""


@dataclass(frozen=True)
class BlockReader:
    input: Input
    facts: FileDescription
    layout: Layout
    salvage: bool
    keying: Keying = Keying()  # noqa: RUF009 (frozen)

    def headers(self, rows: Octets) -> Headers:
        """Little-endian USP headers are turned big-endian, since their floats are not plain."""
        raw = rows[:, self.facts.framing.header_span]
        if self.layout.byte_order != self.facts.framing.byte_order:
            raw = raw.take(self._swapping, axis=1)
        return Headers(self.layout, raw)

    def keys(self, headers: Headers, at: int) -> NDArray[np.number]:
        """A value that changes with the record, for traces that follow the first `at`."""
        return self.keying.labels(headers, at)

    def blocks(
        self,
        log: Log,
        traces: range | None = None,
        records_before: int = 0,
        *,
        hashed: bool = False,
    ) -> Iterator[RowBlock]:
        """All traces or a range of them, from 0, in blocks that end with a record if they can."""
        framing = self.facts.framing
        at, stop = (traces.start, traces.stop) if traces else (0, self.facts.trace_limit)
        cursor = self.input.cursor(framing.start + at * framing.stride, hashed=hashed)
        numbering = Numbering(records_before)
        usual = wanted = max(1, record.BATCH_BYTES // framing.stride)
        held = np.empty((0, framing.stride), np.uint8)
        while True:
            # One trace more than is wanted shows whether the last record ends there.
            count = wanted + 1 if stop is None else min(wanted + 1, stop - at)
            rows = np.empty((max(count, len(held)), framing.stride), np.uint8)
            rows[: len(held)] = held
            read = cursor.fill(rows[len(held) :].reshape(-1).data)
            whole, spare = divmod(held.size + read, framing.stride)
            ended = whole < len(rows)
            last = ended or at + whole == stop
            rows = rows[:whole]
            self.check_lengths(rows, at)
            if whole:
                keys = self.keys(self.headers(rows), at)
                cut = whole if last else _cut(keys)
                records, positions = numbering.advance(keys[:cut])
                ends_record = last or bool(keys[cut] != keys[cut - 1])
                yield RowBlock(rows[:cut], records, positions, ends_record and positions[0] == 1)
                at, held, size = at + cut, rows[cut:], int(positions[-1])
                fitting = ends_record and size <= _LARGEST_WHOLE_RECORD * usual
                wanted = max(max(1, usual // size) * size if fitting else usual, len(held))
            if last:
                self.input.check_unchanged()
                if ended:
                    self.check_end(at, spare, log)
                return

    def scan_headers(self, count: int) -> Iterator[tuple[Headers, Numbers]]:
        """A plain file's headers with their record numbers, touching none of its samples."""
        framing, numbering = self.facts.framing, Numbering()
        step = max(1, _SCAN_BYTES // framing.stride)
        for at in range(0, count, step):
            size = min(step, count - at) * framing.stride
            mapped = self.input.mapped(framing.start + at * framing.stride, size)
            rows = np.frombuffer(mapped, np.uint8).reshape(-1, framing.stride)
            self.check_lengths(rows, at)
            headers = Headers(self.layout, self.headers(rows).raw.copy())
            yield headers, numbering.advance(self.keys(headers, at))[0]

    def check_end(self, traces: int, spare: int, log: Log) -> None:
        """The file ends after so many whole traces and `spare` bytes."""
        framing, name = self.facts.framing, self.input.name
        if not spare and not self.input.cut_short and traces >= (self.facts.trace_limit or 1):
            return
        if not spare and not traces and not self.input.cut_short:
            size = self.input.size or framing.start
            raise StartjobError(f'"{name}" has headers but no traces: it ends at byte {size}')
        end = framing.start + traces * framing.stride + spare
        cause = (
            f"ends at byte {end}, {spare} bytes into trace {traces + 1} (a trace of "
            f"{framing.samples} samples takes {framing.stride} bytes)"
        )
        if not traces:
            raise StartjobError(f'"{name}" is cut short: it {cause}')
        if not self.salvage:
            raise StartjobError(
                f'"{name}" is cut short: it {cause}; read\'s salvage option keeps the {traces} '
                f"whole trace{'s' * (traces > 1)} (--salvage)"
            )
        log.warn(f"the file {cause}; only the whole traces were salvaged")

    def check_lengths(self, rows: Octets, at: int) -> None:
        """Refuse a trace that says it has another length, as all after it would be misread."""
        framing = self.facts.framing
        if framing.format.name == "usp":
            slot, expected, unit = Slot(0, "i4"), framing.stride - USP_PREFIX_BYTES, "bytes"
        else:
            slot, expected, unit = SEGY_SLOTS["ns"], framing.samples, "samples"
        lengths = field_view(rows, slot, framing.byte_order)
        wrong = lengths != expected
        if framing.format.name == "segy" and wrong.any():
            wrong = self._derails(rows, wrong & (lengths != 0))
        if wrong.any():
            row = int(wrong.argmax())
            raise StartjobError(
                f'"{self.input.name}": trace {at + row + 1}, at byte '
                f"{framing.start + (at + row) * framing.stride + 1}, says it has {lengths[row]} "
                f"{unit} where {expected} are expected; the file is damaged there, or its traces "
                "differ in length, which is not supported"
            )

    def _derails(self, rows: Octets, wrong: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """SEG-Y's count is often junk. It is believed if no header lies where the next should."""
        if self._first_axis is None:
            return np.zeros(len(rows), bool)
        axes = field_view(rows, Slot(SEGY_SLOTS["ns"].offset, "i4"), "big")
        lost = (axes[1:] != axes[:-1]) & (axes[1:] != self._first_axis)
        return np.append(wrong[:-1] & lost, False)

    @cached_property
    def _first_axis(self) -> int | None:
        """The first trace's sample count and interval as one number, if that count is right."""
        words = self.facts.first_header[SEGY_SLOTS["ns"].offset :][:4]
        right = int.from_bytes(words[:2], self.layout.byte_order) == self.facts.framing.samples
        return int.from_bytes(words, "big", signed=True) if right else None

    @cached_property
    def _swapping(self) -> NDArray[np.intp]:
        return swapping(self.layout, split_floats=self.facts.split_floats)


def _cut(keys: NDArray[np.number]) -> int:
    """Where the last record begins or, if there is only one, its last trace."""
    starts = np.flatnonzero(keys[1:] != keys[:-1])
    return int(starts[-1]) + 1 if len(starts) else len(keys) - 1
