"""Recognising SEG-Y. Headers often lie, so each reading they allow is tried against the traces."""

from __future__ import annotations

from collections.abc import Iterator

from jobrunner.files.input import Input
from jobrunner.formats.base import TraceFormat
from jobrunner.formats.framing import MAX_LOOKAHEAD, MAX_SAMPLES, Framing, Match
from jobrunner.formats.options import (
    ReadOptions,
    parse_sample_format,
)
from jobrunner.formats.samples import IEEE, SAMPLE_FORMATS
from jobrunner.formats.segy.file_header import (
    HEADER_BYTES,
    TEXT_BYTES,
    SegyHeader,
    is_text,
)
from jobrunner.formats.times import stated_axis
from jobrunner.traces.slot import ByteOrder
from jobrunner.traces.words import SEGY_HEADER_BYTES

MAX_TEXT_HEADERS = 1000
MAX_EXTENSIONS = 100

FIXED_POINT_WITH_GAIN = 4
_LONG_EXTENSIONS = slice(3506, 3510)
_HEADERS_TRIED = 4
_MAX_NUL_HEADERS = 4


def find(segy: TraceFormat, input: Input, options: ReadOptions) -> Match | None:
    """Return the reading that the file bears out best, if it has a binary header at all."""
    data = input.peek(0, HEADER_BYTES)
    if len(data) < HEADER_BYTES:
        return None
    orders: list[ByteOrder] = [options.byte_order] if options.byte_order else ["big", "little"]
    headers = [SegyHeader(data, order) for order in orders]
    coded = [each for each in headers if each["format"] in (*SAMPLE_FORMATS, FIXED_POINT_WITH_GAIN)]
    # Text before binary, with no sample format, is a SEG-Y file with a fault worth naming.
    marked = is_text(data[:TEXT_BYTES]) and data[TEXT_BYTES:].count(0) > 100
    if not (coded or marked or options.format):
        return None
    small = [each for each in headers if 0 <= each["format"] < 2**8]
    ranked = [
        (evidence_for(input, header, framing), framing)
        for header in coded or small or headers
        for framing in _readings(segy, input, header, options)
    ]
    evidence, framing = max(ranked, key=lambda entry: entry[0])
    return Match(framing, sure=marked or bool(coded and (evidence[1] or evidence[2])))


def _readings(
    segy: TraceFormat, input: Input, header: SegyHeader, options: ReadOptions
) -> Iterator[Framing]:
    """Every framing that some header word supports, the most official first."""
    format = SAMPLE_FORMATS.get(header["format"], IEEE)
    if options.sample_format is not None:
        format = parse_sample_format(options.sample_format)
    modern = header.revision == 2
    extensions = [
        count for count in _extension_counts(header) if modern and count <= MAX_EXTENSIONS
    ]
    for start in _starts(input, header):
        in_trace = stated_axis(input.peek(start, SEGY_HEADER_BYTES), header.order)[0]
        stated = [header["long_samples"] * modern, header["samples"], in_trace]
        counts = [options.samples] if options.samples else stated
        for samples in dict.fromkeys(n for n in counts if 0 < n <= MAX_SAMPLES) or [0]:
            for count in dict.fromkeys([*extensions, 0]):
                size = count * SEGY_HEADER_BYTES
                yield Framing(segy, header.order, format, samples, start, size)


def _extension_counts(header: SegyHeader) -> list[int]:
    """Revision 2.0 counts them in four bytes and 2.1 in two, but writers mix the two up."""
    short, long = header["extensions"], int.from_bytes(header.data[_LONG_EXTENSIONS], header.order)
    return [short, long] if header["major"] and header["minor"] else [long, short]


def _starts(input: Input, header: SegyHeader) -> list[int]:
    seen = 0
    while seen < MAX_TEXT_HEADERS and is_text(_text_block(input, seen)):
        seen += 1
    counts = [header["text_headers"], seen, 0, *_with_nul_headers(input, header, seen)]
    counts = [count for count in counts if 0 <= count <= MAX_TEXT_HEADERS]
    starts = [HEADER_BYTES + count * TEXT_BYTES for count in counts]
    if header.revision == 2 and HEADER_BYTES <= header["start"] <= MAX_LOOKAHEAD // 16:
        starts.insert(0, header["start"])
    return list(dict.fromkeys(starts))


def _with_nul_headers(input: Input, header: SegyHeader, count: int) -> Iterator[int]:
    """Blocks of NULs may be text headers too, if a trace that states its length comes next."""
    for index in range(count, count + _MAX_NUL_HEADERS):
        if _text_block(input, index) != bytes(TEXT_BYTES):
            return
        following = input.peek(HEADER_BYTES + (index + 1) * TEXT_BYTES, SEGY_HEADER_BYTES)
        samples = stated_axis(following, header.order)[0]
        if samples and header["samples"] in (0, samples):
            yield index + 1


def _text_block(input: Input, index: int) -> bytes:
    block = input.peek(HEADER_BYTES + index * TEXT_BYTES, TEXT_BYTES)
    return block if len(block) == TEXT_BYTES else b""


def evidence_for(input: Input, header: SegyHeader, framing: Framing) -> tuple[int, ...]:
    """Rate how well the file bears a framing out: weightiest test first, higher is better."""
    headers = framing.peek_headers(input, _HEADERS_TRIED)
    axes = [stated_axis(each, framing.byte_order)[:2] for each in headers]
    steady = len(set(axes)) == 1
    samples, interval = axes[0] if axes else (0, 0)
    echoed = 0 < samples == framing.samples or 0 < interval == header["interval"]
    repeated = sum(count == framing.samples for count, _ in axes[1:]) == _HEADERS_TRIED - 1
    confirmed = (steady and echoed and len(axes) > 1) or repeated
    begins_with_text = bool(headers) and headers[0].count(0) < 8 and is_text(headers[0])
    blocks = range((framing.start - HEADER_BYTES) // TEXT_BYTES)[:_HEADERS_TRIED]
    skipped = [_text_block(input, index) for index in blocks]
    return (
        framing.samples > 0 and not begins_with_text,
        confirmed,
        framing.fits(input.size),
        steady,
        all(is_text(block) or block.count(0) == TEXT_BYTES for block in skipped),
        # Every second header of the true framing confirms one of twice its stride.
        -framing.stride * confirmed,
    )
