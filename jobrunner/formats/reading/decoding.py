"""From the bytes of traces to samples and headers that mean the same in every format."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jobrunner.formats.fields import field_view
from jobrunner.formats.reading.blocks import BlockReader, RowBlock
from jobrunner.formats.samples import decode_samples
from jobrunner.formats.times import delays_ms
from jobrunner.log import Log
from jobrunner.traces.headers import DELAY_SHIFT, Column, Headers
from jobrunner.traces.record import Traces, WholeRecords
from jobrunner.traces.words import SEGY_SLOTS


class BlockDecoder:
    """Decodes the blocks of one file, given its first trace headers."""

    def __init__(self, reader: BlockReader, first: Headers) -> None:
        self._reader, self.facts, self.layout = reader, reader.facts, reader.layout
        self._first_interval = int(first["dt"][0])
        self._states_axis = bool(first["ns"].any() or first["dt"].any())

    def decode(self, block: RowBlock, log: Log) -> Traces:
        """Turn rows of bytes into traces. Any thread may call it."""
        framing = self.facts.framing
        stored = block.rows[:, framing.sample_span]
        samples = decode_samples(stored, framing.sample_format, framing.byte_order, log)
        headers = Headers(self.layout, self._reader.headers(block.rows).raw.copy())
        headers = replace(headers, implied=self._implied(headers, block, log))
        kind = WholeRecords if block.whole else Traces
        return kind(samples, headers, block.record_numbers, block.trace_numbers)

    def _implied(self, headers: Headers, block: RowBlock, log: Log) -> dict[str, Column]:
        counts = {"RecNum": block.record_numbers, "TrcNum": block.trace_numbers}
        if self.layout.format == "usp":
            return {w: np.where(headers[w] == 0, count, headers[w]) for w, count in counts.items()}
        implied: dict[str, Column] = {w: n for w, n in counts.items() if w not in self.layout.slots}
        order = self.layout.byte_order
        shifts = delays_ms(headers.raw, order, self.facts.scales_times) - self.facts.delay_ms
        if shifts.any() and (shifts := np.where(headers.dead, 0.0, shifts)).any():
            implied[DELAY_SHIFT] = shifts
            log.warn(
                "the traces differ in their delay (delrt); the time axis is that of the first, "
                f"which starts at {self.facts.delay_ms:g} ms"
            )
        intervals = field_view(headers.raw, SEGY_SLOTS["dt"], order)
        if np.any((intervals != self._first_interval) & (intervals != 0)) and self._first_interval:
            log.warn("the traces differ in their interval (dt), but all are given the same")
        if self._states_axis and not intervals.all():
            blank = ~headers.raw.any(axis=1)
            if not block.rows[blank].any(axis=1).all():
                log.warn(
                    "some traces are all NUL bytes, header too; they are read as traces, but may "
                    "be padding or a part of the file that was never written"
                )
        return implied
