"""Where a file stops being a run of equal traces: the cause, and the way out if there is one."""

from __future__ import annotations

from dataclasses import dataclass, replace

from jobrunner.errors import StartjobError
from jobrunner.files.input import Input
from jobrunner.formats.framing import FileDescription
from jobrunner.formats.reading.lengths import fitting_count, walk
from jobrunner.formats.reading.rows import TraceRows
from jobrunner.formats.registry import all_formats
from jobrunner.formats.samples import SAMPLE_FORMAT_OF_SIZE
from jobrunner.log import Log

TAIL_BYTES = 40 * 2**20
"""How much of a file is looked at to explain a break: more than two of the longest traces."""
TRAILER_WARNING = "the trailer that follows the traces is skipped, and not written out"

_TRACES_TO_CONVINCE = 4


@dataclass(frozen=True)
class Tail:
    """Holds a file's bytes from just before a place where no trace like the first begins."""

    position: int
    """Of the trace that should have begun there, from 0."""
    data: bytes
    lead: int
    """How many of the bytes are those of the trace before."""
    complete: bool
    """The bytes go on to the end of the file."""

    @classmethod
    def at(cls, rows: TraceRows, position: int) -> Tail:
        """Read the tail at a position that can be peeked at."""
        lead = min(position, 1) * rows.facts.framing.stride
        data = rows.input.peek(rows.offset(position) - lead, TAIL_BYTES)
        return cls(position, data, lead, len(data) < TAIL_BYTES)


@dataclass(frozen=True)
class Break:
    """Says why a file's traces end before the file does, or in the middle of one."""

    kept: int
    """How many traces before it are sound."""
    cause: str
    """To follow the file's name."""
    way_out: str = ""
    salvageable: bool = False
    is_trailer: bool = False

    def refusal(self, name: str) -> str:
        """Return the message for a file that cannot be read past this."""
        way_out = self.way_out
        if self.salvageable and self.kept:
            traces = f"{self.kept} whole trace{'s' * (self.kept > 1)}"
            way_out = f"read's salvage option keeps the {traces}{way_out} (--salvage)"
        elif self.salvageable:
            way_out = "fetch a sound copy"
        return f'"{name}" {self.cause}; {way_out}'

    def report(self, name: str, salvage: bool, log: Log) -> None:
        """Refuse the file, or warn of what is left out."""
        if self.is_trailer:
            log.warn(TRAILER_WARNING)
        elif salvage and self.salvageable and self.kept:
            cause = self.cause.removeprefix("is cut short: it ")
            log.warn(f"the file {cause}; only the traces up to {self.kept} were salvaged")
        else:
            raise StartjobError(self.refusal(name))


def diagnose(input: Input, facts: FileDescription, tail: Tail) -> Break:
    """Explain a break. Each option is advised only once the bytes show that it will help."""
    framing, rest = facts.framing, tail.data[tail.lead :]
    byte = framing.start + tail.position * framing.stride + 1
    if found := other_file(rest, tail.position, byte):
        return found
    if tail.position and tail.complete and framing.format.is_trailer(rest):
        return trailer_after(tail.position)
    if found := uneven_lengths(input, facts, tail) or wrong_count(input, facts, tail):
        return found
    if tail.complete and len(rest) < framing.stride:
        return _short_end(facts, tail)
    return _damage(facts, tail)


def trailer_after(traces: int) -> Break:
    """Make the break for a trailer, which is no fault."""
    return Break(traces, f"has text after trace {traces}", "cut it off", is_trailer=True)


def other_file(data: bytes, position: int, byte: int) -> Break | None:
    """Tell if these bytes, which follow so many traces, begin with a file header."""
    format = next((each for each in all_formats() if each.begins_file(data)), None)
    if format is None or not position:
        return None
    return Break(
        position,
        f"is several files joined end to end, as by cat: another {format.title} file header "
        f"begins at byte {byte}, after trace {position}",
        "give read the separate files, by a pattern or a list; if they are gone, cut this one "
        f"before each such header, starting with head -c {byte - 1}",
    )


def uneven_lengths(input: Input, facts: FileDescription, tail: Tail) -> Break | None:
    """Tell if the lengths that the headers state lead from each trace to the next."""
    framing = facts.framing
    chain = walk(lambda at, count: tail.data[at : at + count], 0, framing, _TRACES_TO_CONVINCE + 1)
    exact = tail.complete and chain.end == len(tail.data)
    counts = chain.samples if exact else chain.samples[: chain.steady]
    if not exact and len(counts) <= _TRACES_TO_CONVINCE:
        return None
    first = tail.position - (tail.lead > 0)
    expected = framing.samples if tail.position else counts[0] if counts else 0
    odd = next((at for at, count in enumerate(counts) if count != expected), None)
    if odd is None:
        return None
    byte = framing.start + first * framing.stride + chain.starts[odd] + 1
    return Break(
        first + odd,
        f"has traces of differing length: trace {first + odd + 1}, at byte {byte}, has "
        f"{counts[odd]} samples where {expected} are expected",
        "read's pad option fills the shorter ones up with zeros (--read.pad)",
    )


def wrong_count(input: Input, facts: FileDescription, tail: Tail) -> Break | None:
    """Tell if, from the first trace on, the file fits another count or size of samples."""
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
            f"has room for {width} byte{'s' * (width > 1)} a sample, where {framing.sample_format} "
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


def _short_end(facts: FileDescription, tail: Tail) -> Break:
    framing, spare = facts.framing, len(tail.data) - tail.lead
    end = framing.start + tail.position * framing.stride + spare
    cause = (
        f"is cut short: it ends at byte {end}, {spare} bytes into trace {tail.position + 1} (a "
        f"trace of {framing.samples} samples takes {framing.stride} bytes)"
    )
    if tail.lead and (last := _foreign_axis(facts, tail.data)):
        first = _foreign_axis(facts, facts.first_header)
        if first is None or first[1] != last[1]:
            earlier = _damage(facts, Tail(tail.position - 1, tail.data, 0, tail.complete))
            return earlier if first is None else replace(earlier, kept=0)
    # Bytes lost from the trace before have pulled the start of the last header into its samples.
    shifted = tail.lead and _header_elsewhere(facts, tail)
    return Break(tail.position - bool(shifted), cause, salvageable=True)


def _foreign_axis(facts: FileDescription, data: bytes) -> tuple[int, int] | None:
    """The count and interval of a supposed header that states neither of the file's."""
    framing = facts.framing
    axis = framing.format.stated_length(data[: framing.sample_span.start], framing)
    interval_us = round((facts.interval_ms or 0) * 1000)
    return axis if axis and axis[0] != framing.samples and axis[1] != interval_us else None


def _damage(facts: FileDescription, tail: Tail) -> Break:
    framing = facts.framing
    byte = framing.start + tail.position * framing.stride + 1
    cause = (
        f"is damaged at or before byte {byte}: trace {tail.position + 1} should begin there, but "
        f"no header of a trace of {framing.samples} samples does"
    )
    kept = tail.position - (tail.position > 0 and _header_elsewhere(facts, tail))
    return Break(kept, cause, " before that", salvageable=True)


def _header_elsewhere(facts: FileDescription, tail: Tail) -> bool:
    """Whether the next trace header is out of step, so that the trace before it may be unsound."""
    span = facts.framing.format.steady_bytes
    mark = facts.first_header[span]
    if not any(mark) or tail.data[tail.lead :][span] == mark:
        return False
    return tail.data.find(mark, span.stop * (tail.lead > 0)) >= 0
