"""Why a file stops being a run of equal traces, and the way out if there is one."""

from __future__ import annotations

from dataclasses import replace

from jobrunner.errors import StartjobError
from jobrunner.files.input import Input
from jobrunner.formats.framing import FileDescription
from jobrunner.formats.reading import alignment
from jobrunner.formats.reading.breaks import PAD_ADVICE, Break, Tail, trailer_after
from jobrunner.formats.reading.lengths import fitting_count, walk
from jobrunner.formats.reading.wrapping import without_label
from jobrunner.formats.registry import all_formats
from jobrunner.formats.samples import SAMPLE_FORMAT_OF_SIZE
from jobrunner.log import Log
from jobrunner.wording import counted, plural

_TRACES_TO_CONVINCE = 4


def diagnose(input: Input, facts: FileDescription, tail: Tail) -> Break:
    """Explain a break. Each option is advised only once the bytes show that it will help."""
    framing = facts.framing
    if found := other_file(input, tail.rest, tail.position, framing.offset(tail.position)):
        return found
    if tail.position and tail.complete and framing.format.is_trailer(tail.rest):
        return trailer_after(tail.position)
    return (
        _other_interval(input, facts, tail)
        or uneven_lengths(facts, tail)
        or wrong_count(input, facts, tail)
        or _cut_or_damage(facts, tail)
    )


def other_file(input: Input, data: bytes, position: int, offset: int) -> Break | None:
    """Return a break if these bytes, which follow so many traces, begin with a file header."""
    data = without_label(data)
    format = next((each for each in all_formats() if each.begins_file(data)), None)
    if format is None or not position:
        return None
    return Break(
        position,
        f"is several files joined end to end, as by cat: another {format.title} file header "
        f"begins at byte {offset + 1}, after trace {position}",
        "give read the separate files, by a pattern or a list; if they are gone, cut this one "
        f"before each such header{_cutting_command(input, offset)}",
    )


def uneven_lengths(facts: FileDescription, tail: Tail) -> Break | None:
    """Return a break if the lengths that the headers state differ, and lead from trace to trace."""
    framing = facts.framing
    chain = walk(tail.peek, 0, framing, _TRACES_TO_CONVINCE + 1)
    if tail.complete and chain.end == len(tail.data):
        counts = chain.samples
    elif chain.steady > _TRACES_TO_CONVINCE:
        counts = chain.samples[: chain.steady]
    elif chain.interval:
        # A length is borne out by the next header's interval, even if that trace is cut.
        goes_on = chain.leads_to(tail.peek(chain.end, framing.sample_span.start), framing)
        counts = chain.samples[: chain.steady - (not goes_on)]
    else:
        return None
    first = tail.position - (tail.lead > 0)
    expected = framing.samples if tail.position else counts[0] if counts else 0
    odd = next((at for at, count in enumerate(counts) if count != expected), None)
    if odd is None:
        return None
    byte = framing.offset(first) + chain.starts[odd] + 1
    return Break(
        first + odd,
        f"has traces of differing length: trace {first + odd + 1}, at byte {byte}, has "
        f"{counts[odd]} samples where {expected} are expected",
        PAD_ADVICE,
    )


def wrong_count(input: Input, facts: FileDescription, tail: Tail) -> Break | None:
    """Return a break if the whole file fits another count or size of samples."""
    framing = facts.framing
    if tail.position > (tail.lead > 0):
        return None
    size = None if input.size is None else input.size - framing.start
    size = len(tail.data) if tail.complete else size
    count = fitting_count(tail.data, size, framing)
    if count == framing.samples:
        return None
    others = framing.stride - framing.samples * framing.sample_format.size
    held = (size or 0) - others if count is None else count * framing.sample_format.size
    width, spare = divmod(held, framing.samples)
    if (
        not spare
        and width != framing.sample_format.size
        and (name := SAMPLE_FORMAT_OF_SIZE.get(width))
    ):
        cause = (
            f"has room for {counted(width, 'byte')} a sample, where {framing.sample_format} "
            f"takes {framing.sample_format.size}"
        )
        way_out = f"give read's sample_format, such as {name} (--read.sample_format={name})"
        or_count = f"; or, if the count of {framing.samples} is wrong, samples: {count}"
        return Break(
            0, cause, way_out + or_count if count else f"unless it is cut short, {way_out}"
        )
    if count is None:
        return None
    wrapped = ", which is what is left of it in 16 bits" * ((count - framing.samples) % 2**16 == 0)
    return Break(
        0,
        f"has {count} samples in a trace, going by its bytes, and not {framing.samples}{wrapped}",
        f"give read's samples: {count} (--read.samples={count})",
    )


def check_count(input: Input, facts: FileDescription, traces: int, log: Log) -> None:
    """Refuse a file that has no trace, and warn if its header promised another number."""
    if not traces:
        size = input.size or facts.framing.start
        raise StartjobError(f'"{input.name}" has headers but no traces: it ends at byte {size}')
    size, records = facts.traces_per_record or 0, facts.records
    if size and records and size * records != traces:
        log.warn(
            f"the line header promises {records} records of {size} traces, {size * records} in "
            f"all, but the file holds {traces}"
        )
    if facts.stated_traces and facts.stated_traces != traces:
        log.warn(
            f"the file header promises {facts.stated_traces} traces, but the file holds {traces}"
        )


def _other_interval(input: Input, facts: FileDescription, tail: Tail) -> Break | None:
    """Find traces of another length and interval, as where SU files were joined."""
    framing = facts.framing
    first = framing.format.stated_length(facts.first_header, framing)
    chain = walk(tail.peek, tail.lead, framing, _TRACES_TO_CONVINCE)
    ends = tail.complete and chain.end == len(tail.data) and chain.steady == len(chain.starts)
    if not (tail.lead and first and first[1] and chain.interval and chain.interval != first[1]):
        return None
    if chain.samples[0] == framing.samples or not (ends or chain.steady == _TRACES_TO_CONVINCE):
        return None
    offset = framing.offset(tail.position)
    return Break(
        tail.position,
        f"changes its time axis, as where files were joined by cat: trace {tail.position + 1}, at "
        f"byte {offset + 1}, has {chain.samples[0]} samples at {chain.interval / 1000:g} ms, and "
        f"those before it {framing.samples} at {first[1] / 1000:g} ms",
        f"cut the file there{_cutting_command(input, offset)}, and read the parts apart",
    )


def _cutting_command(input: Input, offset: int) -> str:
    """Name a command only where the offset is one in the file as it is stored."""
    return f", starting with head -c {input.label_bytes + offset}" if input.seekable else ""


def _cut_or_damage(facts: FileDescription, tail: Tail) -> Break:
    """Keep only the traces that are in step with their headers."""
    framing, position = facts.framing, tail.position
    byte, spare = framing.offset(position) + 1, len(tail.rest)
    if alignment.starts_out_of_step(facts, tail):
        return Break(0, "is damaged: its traces do not begin where its file header ends")
    if alignment.drifted_unseen(facts, tail):
        cause = f"is damaged: bytes were lost or added somewhere before byte {byte}"
        return Break(0, f"{cause}, and its trace headers state no length by which to find where")
    is_short = tail.complete and spare < framing.stride
    if is_short and tail.lead and (last := alignment.foreign_axis(facts, tail.data)):
        first = alignment.foreign_axis(facts, facts.first_header)
        if first is None or first[1] != last[1]:
            earlier = _damage(facts, replace(tail, position=position - 1, lead=0))
            return earlier if first is None else replace(earlier, kept=0)
    found = _damage(facts, tail)
    if not is_short:
        return found
    where = f"after trace {position}"
    if spare:
        where = (
            f"{spare} {plural('byte', spare)} into trace {position + 1} (a trace of "
            f"{framing.samples} samples takes {framing.stride} bytes)"
        )
    cause = f"is cut short: it ends at byte {byte - 1 + spare}, {where}"
    return replace(found, cause=cause, way_out=found.way_out * (found.kept < position))


def _damage(facts: FileDescription, tail: Tail) -> Break:
    framing = facts.framing
    cause = (
        f"is damaged at or before byte {framing.offset(tail.position) + 1}: trace "
        f"{tail.position + 1} should begin there, but no header of a trace of {framing.samples} "
        "samples does"
    )
    followed = alignment.header_follows(facts, tail)
    spoilt = not followed and tail.position > 0 and alignment.spoils_last_trace(facts, tail)
    doubtful = not (followed or spoilt) or alignment.is_too_short_to_tell(tail)
    return Break(tail.position - spoilt, cause, " before that", salvageable=True, doubtful=doubtful)
