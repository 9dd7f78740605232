"""Traces from memory as the source of a job, so that arrays go the same way as files."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from jobrunner.engine.flow import Observer
from jobrunner.engine.run import Run
from jobrunner.errors import JobError, RunError, StartjobError
from jobrunner.job.model import Call, Job, history_entry
from jobrunner.job.validation import validate_step
from jobrunner.log import Log
from jobrunner.steps.base import Context, Given, Source, Step
from jobrunner.text import decode, read_bytes
from jobrunner.traces.headers import Headers
from jobrunner.traces.layout import Layout
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.stream import DerivedSurvey, Stream, TimeAxis

HeaderValues = Mapping[str, ArrayLike]


class Memory(Step):
    name: ClassVar[str] = "array"
    is_source: ClassVar[bool] = True
    stream: Any = Field(exclude=True)
    traces: Any = Field(exclude=True)

    def plan(self, context: Context, *inputs: Stream) -> Source:
        def batches(records: range | None, log: Log) -> Iterator[Callable[[Log], Traces]]:
            return (_giving(traces) for traces in self.traces)

        return Source(output=self.stream, batches=batches)


def _giving(traces: Traces) -> Callable[[Log], Traces]:
    return lambda log: traces


def memory_call(stream: Stream, traces: Iterable[Traces]) -> Call:
    return Call(Memory.model_construct(stream=stream, traces=traces), (), Given(), history="array")


def array_call(
    samples: ArrayLike, headers: HeaderValues, interval_ms: float, delay_ms: float
) -> Call:
    """A source of one trace, one record, or records by traces by samples."""
    array = np.array(samples, np.float32, order="C", ndmin=3)
    if array.ndim > 3 or not array.size:
        raise JobError(f"samples of shape {array.shape} are not (records, traces, samples) or less")
    if not (0 < interval_ms < math.inf and math.isfinite(delay_ms)):
        raise JobError("interval_ms must be a number above 0, and delay_ms a number")
    records, traces, count = array.shape
    numbers, positions = np.indices((records, traces)).reshape(2, -1) + 1
    words = Headers.blank(records * traces, Layout.standard()).with_word("PrRcNm", numbers)
    for word, values in headers.items():
        try:
            words = words.with_word(word, np.broadcast_to(values, (records, traces)).ravel())
        except ValueError as error:
            raise JobError(f"headers[{word!r}]: {error}") from None
    whole = Traces(array.reshape(-1, count), words, numbers, positions).renumbered(
        numbers, positions
    )
    survey = DerivedSurvey(sizes=lambda: np.full(records, traces))
    stream = Stream(TimeAxis(count, interval_ms, delay_ms), survey=survey)
    return memory_call(stream.setting(*words.changed), list(whole.records()))


def renumbered(records: Iterable[Record], stream: Stream) -> Iterator[Traces]:
    for number, record in enumerate(records, 1):
        if record.samples.shape[1] != stream.axis.samples:
            raise StartjobError(
                f"record {number} has {record.samples.shape[1]} samples a trace, "
                f"and the file that it is written like has {stream.axis.samples}"
            )
        yield Record.of(record.samples, record.headers, number)


def step_call(step_class: type[Step], values: Mapping[str, Any], inputs: tuple[int, ...]) -> Call:
    given = Given(values=plain(dict(values)))
    try:
        step = validate_step(step_class, given, lambda p: decode(read_bytes(Path(p), p), p))
    except StartjobError as error:
        raise JobError(*error.problems) from None
    return Call(step, inputs, given, history=history_entry(step))


def plain(value: Any) -> Any:
    """Python's richer values as the lists, mappings and scalars that a job holds."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def run_calls(calls: list[Call], seed: int = 0, observer: Observer | None = None) -> Run:
    """Run with no listing or manifest. `observer` is shown what the last step makes."""
    job = Job(name=calls[-1].step.name, folder=Path.cwd(), calls=tuple(calls), seed=seed)
    with Run(job, hashing=False) as run:
        run.execute(observe=lambda stage: observer if stage.call is calls[-1] else None)
    if run.failure:
        run.failure.pass_on_interrupt()
        raise RunError(*run.failure.problems)
    return run
