"""What a plan can tell of a stream's offsets, and keeping the unsigned ones true."""

from __future__ import annotations

from jobrunner.traces.headers import Headers
from jobrunner.traces.scalars import nearest_whole
from jobrunner.traces.stream import Stream


def with_unsigned_offsets(headers: Headers) -> Headers:
    """Return headers in which DstUsg, if it has bytes of its own, follows the signed offset."""
    return headers.with_stored("DstUsg", abs(nearest_whole(headers["DstSgn"])))


def starts_without_offsets(stream: Stream) -> bool:
    """Tell whether the first record is known to have several live traces, all at offset 0."""
    headers = stream.sample_headers
    if headers is None or stream.set_words & {"DstSgn", "StaCor"}:
        return False
    offsets, live = headers["DstSgn"], headers.live
    # Counting the traces may cost a pass over the input, which most files are spared.
    sizes = None if offsets[live][:2].any() else stream.outline.sizes()
    if sizes is None or not len(sizes) or sizes[0] > len(headers):
        return False
    first = offsets[: sizes[0]][live[: sizes[0]]]
    return len(first) > 1 and not first.any()
