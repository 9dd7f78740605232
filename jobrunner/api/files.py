"""Reading and writing trace files."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jobrunner.api.jobs import PathLike
from jobrunner.api.memory import (
    HeaderValues,
    array_call,
    array_stream,
    as_records,
    memory_call,
    renumbered,
    run_calls,
    step_call,
    with_sizes,
)
from jobrunner.engine.flow.batches import Gatherer
from jobrunner.engine.run import Run
from jobrunner.errors import JobError
from jobrunner.job.model import Job
from jobrunner.log import Log
from jobrunner.steps.base import Source
from jobrunner.steps.base.registry import require_step
from jobrunner.traces.record import Record
from jobrunner.traces.stream import DerivedOutline


class TraceFile:
    """A trace file, or many. Iterating gives the records, and holds only a few at once."""

    def __init__(self, path: PathLike | Sequence[PathLike], options: dict[str, Any]) -> None:
        call = step_call(require_step("read"), {**options, "path": path}, ())
        self._job = Job(name="read", folder=Path.cwd(), calls=(call,))
        self._log = Log()
        with self._opened() as source:
            self._stream = source.output
        axis = self._stream.axis
        self.samples: int = axis.samples
        self.interval_ms: float = axis.interval_ms
        self.delay_ms: float = axis.delay_ms

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings from the headers, and from the records read so far."""
        return tuple(self._log.warnings)

    def __iter__(self) -> Iterator[Record]:
        gatherer = Gatherer(1)
        with self._opened() as source:
            pushed = (gatherer.push((work(self._log),)) for work in source.batches(None, self._log))
            for (traces,) in chain(chain.from_iterable(pushed), gatherer.drain()):
                yield from traces.records()

    @contextmanager
    def _opened(self) -> Iterator[Source]:
        with Run(self._job, threads=1, hashing=False) as run:
            (stage,) = run.stages
            assert isinstance(stage.plan, Source)
            self._log.merge(stage.log)
            yield stage.plan


def read(path: PathLike | Sequence[PathLike], **options: Any) -> TraceFile:
    """Open a trace file, a pattern or a list, with the `read` step's options, such as ``key``."""
    for each in [path] if isinstance(path, str | os.PathLike) else path:
        if Path(each).exists() and not Path(each).is_file():
            raise JobError(f'"{each}" is not a file; a job can read a pipe, but `read` cannot')
    return TraceFile(path, options)


def write(
    path: PathLike,
    records: Record | Iterable[Record] | ArrayLike,
    *,
    like: TraceFile | None = None,
    interval_ms: float | None = None,
    delay_ms: float = 0.0,
    headers: HeaderValues | None = None,
    **options: Any,
) -> tuple[str, ...]:
    """Write a trace file, whole or not at all, and return any warnings.

    Give records, or an array, with a file as `like`, which lends its time axis and file header; or
    an array with `interval_ms`. `headers` are as for `apply`; `options` are the `write` step's.
    """
    like = like or (records if isinstance(records, TraceFile) else None)
    if like is not None and interval_ms is not None:
        raise JobError("give `like` or `interval_ms`, not both")
    given: Any = [records] if isinstance(records, Record) else records
    if like is not None and not isinstance(given, np.ndarray):
        if headers is not None:
            raise JobError("records bring their own headers; change them by `with_headers`")
        stream = replace(like._stream, outline=DerivedOutline())
        if isinstance(given, Sequence) and all(isinstance(each, Record) for each in given):
            stream = with_sizes(stream, np.array([len(each) for each in given], np.int64))
        source = memory_call(stream, renumbered(given, stream))
    else:
        samples = as_records(given)
        if like is not None and samples.shape[-1] != like.samples:
            raise JobError(
                f"the array has {samples.shape[-1]} samples a trace, `like` {like.samples}"
            )
        stream = like._stream if like else array_stream(samples, interval_ms, delay_ms)
        source = array_call(samples, headers, stream)
    sink = step_call(require_step("write"), {**options, "path": path}, (0,))
    run = run_calls([source, sink])
    return tuple(run.step_warnings(run.stages[-1]))
