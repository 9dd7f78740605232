"""Signs that lost or added bytes have moved a part of a header to where samples should be."""

from __future__ import annotations

import numpy as np

from jobrunner.formats.framing import FileDescription
from jobrunner.formats.reading.breaks import Tail

_FRAGMENT_BYTES = range(4, 9)
"""How much of a header's end is compared. Fewer bytes would match by chance."""
_SAMPLES_TRIED, _FEW_VALUES, _MANY_VALUES = 24, 6, 16


def header_follows(facts: FileDescription, tail: Tail) -> bool:
    """Tell whether the bytes at a break begin a trace header, as far as there are any."""
    span, first = facts.framing.format.steady_bytes, facts.first_header
    rest = tail.peek(tail.lead, len(first))
    if any(first[span]) and len(rest) >= span.stop:
        return rest[span] == first[span]
    alike = _bytes_alike(rest, tail.data if tail.lead else first)
    return 2 * alike >= len(rest) - 1 and not _header_is_elsewhere(facts, tail)


def is_too_short_to_tell(tail: Tail) -> bool:
    """Tell whether the bytes at a break are so few that they could be anything."""
    return 0 < len(tail.data) - tail.lead < min(_FRAGMENT_BYTES)


def spoils_last_trace(facts: FileDescription, tail: Tail) -> bool:
    """Tell whether the trace before a break, which no header follows, is shown to be unsound."""
    signs = (_header_is_elsewhere, _holds_end_of_header, _ends_with_samples)
    return any(sign(facts, tail) for sign in signs)


def starts_out_of_step(facts: FileDescription, tail: Tail) -> bool:
    """Tell whether the file header's count and interval recur, but never in their place."""
    framing, interval_us = facts.framing, _interval_us(facts)
    if framing.format.has_block_lengths or not tail.lead or not 0 < interval_us < 2**16:
        return False
    words = [n.to_bytes(2, framing.byte_order) for n in (framing.samples % 2**16, interval_us)]
    stated = facts.first_header[framing.format.steady_bytes]
    if stated.startswith(words[0]) or stated.endswith(words[1]):
        return False
    return b"".join(words) in tail.peek(0, 2 * framing.stride)


def drifted_unseen(facts: FileDescription, tail: Tail) -> bool:
    """Tell whether headers that state no length are out of step by the time of a break."""
    framing, first = facts.framing, facts.first_header
    if not tail.lead or any(first[framing.format.steady_bytes]):
        return False
    unlike = 2 * _bytes_alike(first, tail.data) < len(first)
    return unlike or _fits_better_elsewhere(first, tail.peek(0, framing.stride + len(first) - 1), 0)


def foreign_axis(facts: FileDescription, data: bytes) -> tuple[int, int] | None:
    """Return the count and interval of a supposed header, if it states neither of the file's."""
    framing = facts.framing
    axis = framing.format.stated_length(data[: framing.sample_span.start], framing)
    return axis if axis and axis[0] != framing.samples and axis[1] != _interval_us(facts) else None


def _interval_us(facts: FileDescription) -> int:
    return round((facts.interval_ms or 0) * 1000)


def _header_is_elsewhere(facts: FileDescription, tail: Tail) -> bool:
    """Whether the next header lies somewhere after the last row's, but not at the break."""
    first, span = facts.first_header, facts.framing.format.steady_bytes
    if any(first[span]):
        return tail.data.find(first[span], span.stop * (tail.lead > 0)) >= 0
    data = tail.peek(len(first), tail.lead + len(first))
    return tail.lead > 0 and _fits_better_elsewhere(first, data, tail.lead - len(first))


def _bytes_alike(one: bytes, other: bytes) -> int:
    return sum(a == b for a, b in zip(one, other, strict=False))


def _fits_better_elsewhere(header: bytes, data: bytes, expected: int) -> bool:
    """Whether some place in the data is more like the header than the expected one is."""
    places = len(data) - len(header) + 1
    if places <= expected:
        return False
    octets = np.frombuffer(data, np.uint8)
    alike = np.zeros((2, places), np.int16)  # in the header's NULs, and in its other bytes
    for at, value in enumerate(header):
        alike[int(value > 0)] += octets[at : at + places] == value
    in_all, in_use = alike.sum(axis=0), alike[1]
    better = (in_all > in_all[expected]) & (in_use > in_use[expected])
    return bool(np.any(better & (2 * in_all > len(header))))


def _holds_end_of_header(facts: FileDescription, tail: Tail) -> bool:
    """Whether the file ends with a header's end and a trace's samples, begun in the last row."""
    framing = facts.framing
    start = framing.sample_span.start
    end = len(tail.data) - (framing.stride - start)
    size = min(end - start, max(_FRAGMENT_BYTES))
    if not (tail.lead and tail.complete and size in _FRAGMENT_BYTES and end - size < tail.lead):
        return False
    # Zeros that go on are as likely to be a mute.
    fragment = tail.data[end - size : end]
    return facts.first_header.endswith(fragment) and any(tail.data[end - size : end + 4])


def _ends_with_samples(facts: FileDescription, tail: Tail) -> bool:
    """Whether the bytes past the last row are the end of a trace, and not junk that was appended.

    Samples have few values in their top byte and many in their lowest, unlike text, fill or noise.
    """
    framing, size = facts.framing, facts.framing.sample_format.size
    end = len(tail.data) - framing.padding
    if not (tail.complete and tail.rest.strip(b"\0")) or end < _SAMPLES_TRIED * size:
        return False
    words = tail.data[end - _SAMPLES_TRIED * size : end]
    top, lowest = words[::size], words[size - 1 :: size]
    if framing.byte_order == "little":
        top, lowest = lowest, top
    sizes = [byte & 0x7F for byte in top]
    tame = len(set(sizes)) <= _FEW_VALUES and set(sizes[-3:]) <= set(sizes[:-3])
    return tame and len(set(lowest)) >= _MANY_VALUES
