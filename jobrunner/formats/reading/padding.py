"""Reading traces of differing length, by filling the shorter ones up with zeros."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jobrunner.files.input import Input
from jobrunner.formats.fields import Octets
from jobrunner.formats.framing import FileDescription, Framing
from jobrunner.formats.reading.breaks import TAIL_BYTES, Break, trailer_after
from jobrunner.formats.reading.damage import other_file
from jobrunner.formats.reading.lengths import Chain, walk
from jobrunner.log import Log
from jobrunner.traces.arrays import Numbers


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
    found = _break_after(input, framing, chain)
    count = found.kept if found else len(chain.starts)
    samples = np.array(chain.samples[:count], np.int64)
    # A chain that goes astray in a file of the right size has only met a count that is junk.
    astray = found and found.salvageable and framing.fits(input.size)
    if astray or not count or samples.min() == samples.max():
        return facts
    if found:
        found.report(input.name, salvage, log)
    elif chain.end != input.size:
        log.warn(f"the bytes after trace {count} are all NUL and are left out")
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


def _break_after(input: Input, framing: Framing, chain: Chain) -> Break | None:
    """What ends the chain of traces, if it is not the end of the file or NULs up to there."""
    count, rest = len(chain.starts), input.peek(chain.end, TAIL_BYTES)
    if not rest.strip(b"\0") and len(rest) < TAIL_BYTES and not input.cut_short:
        return None
    if found := other_file(input, rest, count, chain.end):
        return found
    if framing.format.is_trailer(rest):
        return trailer_after(count)
    header = rest[: framing.sample_span.start]
    too_few_to_tell = chain.steady == count and len(header) < framing.sample_span.start
    if too_few_to_tell or chain.leads_to(header, framing):
        cause = f"is cut short: it ends {len(rest)} bytes into trace {count + 1}"
        return Break(count, cause, salvageable=True)
    # The last trace that seemed whole may hold the start of the next header.
    cause = f"is damaged in or after trace {chain.steady}: no trace header follows it"
    return Break(max(chain.steady - 1, 0), cause, " before that", salvageable=True)
