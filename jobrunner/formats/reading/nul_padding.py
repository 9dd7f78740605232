"""NUL bytes after the last trace, as tape blocks and unfinished copies leave them."""

from __future__ import annotations

from dataclasses import replace

from jobrunner.files.cursors import CHUNK_BYTES
from jobrunner.files.input import Input
from jobrunner.formats.framing import FileDescription
from jobrunner.log import Log


def without_padding(input: Input, facts: FileDescription, log: Log) -> FileDescription:
    """Leave out the NULs at the end, where real headers state their length and so differ."""
    framing, size = facts.framing, input.size
    if size is None or facts.trace_limit is not None:
        return facts
    end, step = size, framing.stride
    while end > framing.start:
        start = max(end - step, framing.start)
        end, step = start + len(input.peek(start, end - start).rstrip(b"\0")), CHUNK_BYTES
        if end > start:
            break
    traces = -((framing.start - end) // framing.stride)
    spare = size - framing.start - traces * framing.stride
    if traces < 1 or spare < framing.header_span.stop:
        return facts
    last = input.peek(size - spare - framing.stride, framing.header_span.stop)
    if not any(last[framing.format.steady_bytes]):
        return facts
    log.warn(
        f"the {spare} bytes after trace {traces} are all NUL and are left out; "
        "they are padding, or the file was not written to its end"
    )
    return replace(facts, trace_limit=traces)
