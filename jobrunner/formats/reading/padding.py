"""Reading traces of differing length, by filling the shorter ones up with zeros."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jobrunner.files.input import Input
from jobrunner.formats.fields import Octets
from jobrunner.formats.framing import FileDescription
from jobrunner.formats.reading.damage import TAIL_BYTES, Break, other_file
from jobrunner.formats.reading.lengths import Chain, walk
from jobrunner.log import Log
from jobrunner.traces.record import Numbers


@dataclass(frozen=True, eq=False)
class PaddedIndex:
    """Says where each trace begins and how many bytes of header and samples it has."""

    starts: Numbers
    sizes: Numbers

    def rows(self, input: Input, facts: FileDescription, positions: Numbers) -> Octets:
        """Return these traces, each as long as the longest. Their headers stay as they are."""
        rows = np.zeros((len(positions), facts.framing.stride), np.uint8)
        places = zip(self.starts[positions].tolist(), self.sizes[positions].tolist(), strict=True)
        for row, (start, size) in zip(rows, places, strict=True):
            row[:size] = np.frombuffer(input.peek(start, size), np.uint8)
        return rows


def with_padding(input: Input, facts: FileDescription, salvage: bool, log: Log) -> FileDescription:
    """Return the description with an index of the traces, if they do differ in length."""
    framing = facts.framing
    input.spool()
    label = f"lengths of {framing!r}"
    if label not in input.memo:
        input.memo[label] = walk(input.peek, framing.start, framing)
    chain: Chain = input.memo[label]
    count, found = _sound_traces(input, facts, chain)
    samples = np.array(chain.samples[:count], np.int64)
    if not count or samples.min() == samples.max():
        return facts
    if found:
        found.report(input.name, salvage, log)
    log.note(
        f"the traces have {samples.min()} to {samples.max()} samples; the "
        f"{np.count_nonzero(samples < samples.max())} shorter ones are filled up with zeros"
    )
    sizes = framing.sample_span.start + samples * framing.sample_format.size
    return replace(
        facts,
        framing=replace(framing, samples=int(samples.max())),
        index=PaddedIndex(np.array(chain.starts[:count], np.int64), sizes),
        trace_limit=count,
        counted=True,
        axis_restated=True,
    )


def _sound_traces(input: Input, facts: FileDescription, chain: Chain) -> tuple[int, Break | None]:
    """How many traces of the chain can be trusted, and what ends them if the file does not."""
    count, rest = len(chain.starts), input.peek(chain.end, TAIL_BYTES)
    if not rest.strip(b"\0") and len(rest) < TAIL_BYTES and not input.cut_short:
        return count, None
    if found := other_file(rest, count, chain.end + 1):
        return count, found
    if facts.framing.format.is_trailer(rest):
        return count, Break(count, "ends with a trailer", is_trailer=True)
    framing, sound = facts.framing, chain.steady
    header = rest[: framing.sample_span.start]
    axis = len(header) == framing.sample_span.start and framing.format.stated_length(
        header, framing
    )
    first = (
        framing.format.stated_length(input.peek(framing.start, len(header)), framing)
        if axis
        else None
    )
    if sound == count and (
        len(header) < framing.sample_span.start or (axis and first and axis[1] == first[1])
    ):
        cause = f"is cut short: it ends {len(rest)} bytes into trace {count + 1}"
        return count, Break(count, cause, salvageable=True)
    # The last trace that seemed whole may hold the start of the next header.
    cause = f"is damaged in or after trace {sound}: no trace header follows it"
    return max(sound - 1, 0), Break(sound - 1, cause, " before that", salvageable=True)
