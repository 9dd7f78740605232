"""Checking that many files can be one stream, and telling of what was found in them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from jobrunner.errors import StartjobError
from jobrunner.formats.many.members import Member
from jobrunner.formats.options import ReadOptions
from jobrunner.formats.reader import missing_interval
from jobrunner.formats.reading.breaks import PAD_ADVICE
from jobrunner.log import Log

_FILES_NAMED = 12
_MOST_FINDINGS = 20


def require_agreement(
    names: Sequence[str], members: Sequence[Member], options: ReadOptions
) -> None:
    """Refuse the first file whose time axis, domain or length unit is not that of the rest."""
    first = members[0]
    units = {each.length_unit: name for name, each in zip(names[::-1], members[::-1], strict=True)}
    for name, member in zip(names, members, strict=True):
        intervals = first.facts.interval_ms, member.facts.interval_ms
        if not options.interval_ms and intervals.count(None) == 1:
            raise missing_interval(name if intervals[0] else names[0])
        if difference := _difference(first, member, options):
            this, that, way_out = difference
            raise StartjobError(f'"{name}" has {this}, but "{names[0]}" has {that}; {way_out}')
    if "m" in units and "ft" in units:
        raise StartjobError(
            f'"{units["ft"]}" gives lengths in feet, but "{units["m"]}" in metres; read them apart'
        )


def _difference(first: Member, other: Member, options: ReadOptions) -> tuple[str, str, str] | None:
    """What the other has, what the first has, and the way out."""
    this, that = other.facts, first.facts
    if other.domain != first.domain:
        return f"{other.domain} traces", f"{first.domain} traces", "read them apart"
    if this.interval_ms != that.interval_ms and not options.interval_ms:
        way_out = (
            "read them apart and resample, or, if a file's interval is wrong, give the right one "
            "as read's interval_ms (--interval_ms)"
        )
        return f"an interval of {this.interval_ms:.9g} ms", f"{that.interval_ms:.9g} ms", way_out
    if this.framing.samples != that.framing.samples and not options.pad:
        return f"{this.framing.samples} samples a trace", f"{that.framing.samples}", PAD_ADVICE
    if this.delay_ms != that.delay_ms and options.delay_ms is None:
        way_out = (
            "read them apart and window them to the same times, or, if a file's start is wrong, "
            "give the right one as read's delay_ms (--read.delay_ms)"
        )
        return f"a start time of {this.delay_ms:.9g} ms", f"{that.delay_ms:.9g} ms", way_out
    return None


def report(names: Sequence[str], logs: Sequence[Log], log: Log) -> None:
    """Pass on each note and warning once, with the files that it was given for."""
    _tell(log.note, names, [each.notes for each in logs])
    _tell(log.warn, names, [each.warnings for each in logs])


def _tell(
    tell: Callable[[str], None], names: Sequence[str], found: Sequence[Iterable[str]]
) -> None:
    files = defaultdict[str, list[str]](list)
    for name, texts in zip(names, found, strict=True):
        for text in texts:
            files[text].append(name)
    findings = list(files.items())
    for text, some in findings[:_MOST_FINDINGS]:
        more = f" and {len(some) - 1:,} more" * (len(some) > 1)
        tell(text if len(some) == len(names) > 1 else f'in "{some[0]}"{more}: {text}')
    if others := {name: None for _, some in findings[_MOST_FINDINGS:] for name in some}:
        tell(f"there is more to say of {listed(list(others))}; startjob info on each tells it")


def listed(names: Sequence[str]) -> str:
    """Name some files in order: all of a few, and the first and last of many."""
    shown = (
        names if len(names) <= _FILES_NAMED else [*names[: _FILES_NAMED - 2], "...", *names[-2:]]
    )
    folder = names[0].rpartition("/")[0]
    if folder and len(names) > 1 and all(name.startswith(f"{folder}/") for name in names):
        return ", ".join(name.removeprefix(f"{folder}/") for name in shown) + f" in {folder}"
    return ", ".join(shown)
