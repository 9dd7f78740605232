"""A SEG-2 file's traces as rows of SEG-Y: a made-up header, then descaled IEEE floats."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jobrunner.files.input import Input
from jobrunner.formats.fields import Octets
from jobrunner.formats.framing import FileDescription
from jobrunner.formats.seg2.blocks import TraceBlock
from jobrunner.formats.seg2.samples import stored_bytes, stored_values
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.slot import ByteOrder
from jobrunner.traces.words import SEGY_HEADER_BYTES, SEGY_SLOTS


class Seg2Index:
    """Holds a few bytes for each trace, so that thousands of files can be indexed at once."""

    def __init__(
        self,
        blocks: Sequence[TraceBlock],
        order: ByteOrder,
        factors: NDArray[np.float64],
        headers: Octets,
        numbered: bool,
    ) -> None:
        """`numbered` says that the file states its shot number; the default is its position."""
        self._places = np.array([(each.start, each.samples, each.code) for each in blocks])
        self._order, self._factors, self._numbered = order, factors, numbered
        self._common = headers[0].copy()
        self._varying = np.flatnonzero((headers != headers[0]).any(axis=0))
        self._own = headers[:, self._varying]

    def rows(self, input: Input, facts: FileDescription, positions: Numbers) -> Octets:
        """Return these traces, the shorter ones filled up with zeros."""
        rows = np.zeros((len(positions), facts.framing.stride), np.uint8)
        rows[:, :SEGY_HEADER_BYTES] = self._common
        rows[:, self._varying] = self._own[positions]
        if not self._numbered:
            SEGY_SLOTS["PrRcNm"].write(rows, "big", np.array(facts.position))
        traces = zip(self._places[positions].tolist(), self._factors[positions], strict=True)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            for out, ((start, count, code), factor) in zip(
                rows[:, SEGY_HEADER_BYTES:].view(">f4"), traces, strict=True
            ):
                data = input.peek(start, stored_bytes(code, count))
                values = stored_values(data, code, self._order)[:count]
                out[:count] = np.multiply(values, factor, dtype=np.float64)
        return rows
