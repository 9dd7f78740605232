"""What is kept of each of many files: little, so that there may be tens of thousands."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from jobrunner.errors import StartjobError
from jobrunner.files.input import Input
from jobrunner.formats.framing import FileDescription
from jobrunner.formats.options import ReadOptions
from jobrunner.formats.reader import FileReader, open_traces
from jobrunner.formats.reading import meaning
from jobrunner.formats.reading.decoding import BlockDecoder
from jobrunner.log import Log
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.headers import Headers
from jobrunner.traces.scalars import TIME_SCALAR
from jobrunner.traces.stream import Domain, LengthUnit

T = TypeVar("T")

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like `map`, but it may do the work side by side, in other processes."""

_DECODERS_COMPARED = 8
_OPTION_FOR_ONE_FILE = re.compile(r"\(--read\.(samples|sample_format|format)=")


@dataclass(frozen=True)
class RecordIndex:
    """Gives the sizes of a file's records, and the labels of its first and its last."""

    sizes: Numbers
    labels: tuple[float, float]


@dataclass(frozen=True)
class Member:
    """Holds what examining one file has found."""

    facts: FileDescription
    decoder: BlockDecoder
    """Files that decode alike share one."""
    log: Log
    keys: tuple[float, float]
    """The key's value in the first trace, and in the last that was looked at."""
    records: RecordIndex | None
    """None if the file is too long to have been seen whole."""
    delay_spread: tuple[float, float]
    domain: Domain
    length_unit: LengthUnit | None
    has_angles: bool
    has_auxiliary: bool
    scalars_in_use: frozenset[str]
    seekable: bool
    repeatable: bool


def examine_all(inputs: Sequence[Input], options: ReadOptions, map: Mapper) -> list[Member]:
    """Examine each file, unless its input remembers the result."""
    decoders: list[BlockDecoder] = []

    def sharing(member: Member) -> Member:
        alike = (each for each in decoders[-_DECODERS_COMPARED:] if each == member.decoder)
        if (decoder := next(alike, None)) is None:
            decoders.append(member.decoder)
        return replace(member, decoder=decoder or member.decoder)

    members = _remembered("member", _examine, dict(enumerate(inputs)), options, map, sharing)
    return list(members.values())


def model_place(members: Sequence[Member]) -> int:
    """Choose the file whose layout the stream takes: the first that can hold the others' words."""
    scales_times = any(TIME_SCALAR in each.scalars_in_use for each in members)

    def fitness(at: int) -> tuple[bool, ...]:
        layout = members[at].decoder.layout
        keeps_times = TIME_SCALAR in layout.scalars or not scales_times
        return layout.numbered_bytes, bool(layout.auxiliary_ids), keeps_times

    return max(range(len(members)), key=fitness)


def beside_data(member: Member) -> Member:
    """Return the member for a stream that has seismic traces, where a file of sweeps stays one."""
    if meaning.ALL_AUXILIARY not in member.log.warnings:
        return member
    log = Log()
    log.merge(member.log)
    del log.warnings[meaning.ALL_AUXILIARY]
    log.warn("every live trace is coded as auxiliary (trid), so none is processed")
    return replace(member, log=log, has_auxiliary=True)


def index_all(
    inputs: Sequence[Input], members: Sequence[Member], options: ReadOptions, map: Mapper
) -> list[RecordIndex]:
    """Find the records of each file, by a pass over the headers of those that need one."""
    unseen = {at: inputs[at] for at, member in enumerate(members) if member.records is None}
    found = _remembered("records", _index, unseen, options, map, lambda index: index)
    return [member.records or found[at] for at, member in enumerate(members)]


def _remembered(
    what: str,
    find: Callable[[FileReader, Log], T],
    inputs: dict[int, Input],
    options: ReadOptions,
    map: Mapper,
    keep: Callable[[T], T],
) -> dict[int, T]:
    """A result for each input, kept in its memo, which is how it gets to the workers."""
    suffix = f"by {options!r}"
    labels = {at: f"{what} {at} {suffix}" for at in inputs}
    missing = [(at, each) for at, each in inputs.items() if labels[at] not in each.memo]
    work = partial(_work_on, find, options)
    can_be_sent = all(each.repeatable for _, each in missing)
    results = map(work, missing) if can_be_sent and missing else (work(each) for each in missing)
    for (at, each), (result, memo) in zip(missing, results, strict=True):
        each.memo.update(memo)
        each.memo[labels[at]] = keep(result)
    return {at: each.memo[labels[at]] for at, each in inputs.items()}


def _work_on(
    find: Callable[[FileReader, Log], T], options: ReadOptions, task: tuple[int, Input]
) -> tuple[T, dict[str, Any]]:
    at, input = task
    log = Log()
    try:
        with input.opened():
            return find(open_traces(input, options, log, at + 1), log), input.memo
    except StartjobError as error:
        named = (
            replace(each, message=_among_many(each.message, input.name)) for each in error.problems
        )
        raise StartjobError(*named) from None
    finally:
        input.rest()


def _among_many(message: str, name: str) -> str:
    """Name the file, and warn of an option that would spoil the reading of the others."""
    if _OPTION_FOR_ONE_FILE.search(message):
        message += "; it holds for every file, so first convert this one alone if the others differ"
    return message if f'"{name}"' in message else f'"{name}": {message}'


def _examine(file: FileReader, log: Log) -> Member:
    first, key = file.outline.first, file.keying.key
    keys = first[key] if key else np.zeros(1)
    return Member(
        facts=replace(file.facts, file_header=b""),
        decoder=file.decoder,
        log=log,
        keys=(float(keys[0]), float(keys[-1])),
        records=_index_of(file, [first]) if len(first) == file.traces else None,
        delay_spread=file.outline.delay_spread() if file.decoder.own_delays else (0.0, 0.0),
        domain=meaning.domain_of(first),
        length_unit=file.stated.length_unit,
        has_angles=meaning.has_angles(first),
        has_auxiliary=bool(first.auxiliary.any()),
        scalars_in_use=meaning.scalars_in_use(first),
        seekable=file.input.seekable,
        repeatable=file.input.repeatable,
    )


def _index(file: FileReader, log: Log) -> RecordIndex:
    return _index_of(file, file.outline.headers())


def _index_of(file: FileReader, runs: Iterable[Headers]) -> RecordIndex:
    starts, traces = [np.zeros(1, np.int64)], 0
    first = last = np.zeros(0)
    for headers in runs:
        labels = np.concatenate([last, file.keying.labels(headers, traces)])
        starts.append(traces + 1 - len(last) + np.flatnonzero(labels[1:] != labels[:-1]))
        first, last, traces = first if traces else labels[:1], labels[-1:], traces + len(headers)
    sizes = np.diff(np.concatenate(starts), append=traces).astype(np.int64)
    return RecordIndex(sizes, (first[0], last[0]))
