"""The running form of each kind of plan. Batches are pushed from node to node, in record order."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jobrunner.engine.accounts import Account, Measure, Tally, measure
from jobrunner.engine.batches import Batch, Gatherer, Pairing, cut, group_starts
from jobrunner.engine.failure import blaming
from jobrunner.engine.lanes import Lane, Threads
from jobrunner.engine.planner import Stage
from jobrunner.log import Log
from jobrunner.steps.base import Sink, Source, Sweep, Transform
from jobrunner.traces.record import Numbering, Traces
from jobrunner.traces.sink import Writer

EVERY_RECORD = range(1, 2**62)


@dataclass(frozen=True)
class Share:
    """A step's part in a split run. Records outside it are only there as a sweep's neighbours."""

    inputs: range = EVERY_RECORD
    outputs: range = EVERY_RECORD
    records_before: int = 0
    """How many of the step's output records come before the first that it makes here."""


@dataclass(frozen=True)
class Done:
    """What a task made, and what it had to say."""

    value: Any
    log: Log
    seconds: float
    measured: Measure | None = None


class Node:
    def __init__(self, stage: Stage, account: Account, threads: Threads, share: Share) -> None:
        self.stage = stage
        self.account = account
        self.consumers: list[tuple[Node, int]] = []
        self.observer: Callable[[Traces], None] | None = None
        self.pairing = Pairing() if len(stage.inputs) > 1 else None
        self.record = share.inputs.start
        """The latest record that it has been given."""
        self._share = share
        self._open_ports = len(stage.inputs)
        self._numbering = Numbering(share.records_before) if stage.call.step.reshapes else None
        self._lane = Lane(threads, self._deliver)

    def push(self, port: int, traces: Traces) -> None:
        self.record = int(traces.record_numbers[0])
        with blaming(self.stage, self.record):
            for batch in self.pairing.push(port, traces) if self.pairing else [(traces,)]:
                self._take(batch)

    def end(self, port: int) -> None:
        with blaming(self.stage, self.record):
            if self.pairing:
                self.pairing.end(port)
            self._open_ports -= 1
            if self._open_ports > 0:
                return
            self._finish()
            self.account.close_record()
        for consumer, consumer_port in self.consumers:
            consumer.end(consumer_port)

    def _take(self, batch: Batch) -> None:
        raise NotImplementedError

    def _finish(self) -> None:
        self._lane.drain()

    def _make_traces(self, work: Callable[[Log], Traces], record: int, logged: bool) -> Done:
        """On any thread: do the work, and measure its traces while they are in the cache."""
        started, log = time.thread_time(), Log()
        with blaming(self.stage, record):
            traces = work(log)
            output = self.stage.plan.output
            if traces.samples.dtype != np.float32 or traces.samples.shape[1:] != (
                output.axis.samples,
            ):
                raise ValueError(f"it made samples that are not float32 with {output.axis}")
            measured = measure(traces, output.set_words) if len(traces) else None
        return Done(traces, log if logged else Log(), time.thread_time() - started, measured)

    def _deliver(self, done: Done) -> None:
        self._book(done)
        traces: Traces = done.value
        if done.measured is None:
            return
        if self._numbering:
            traces = traces.renumbered(*self._numbering.advance(traces.record_numbers))
        if int(traces.record_numbers[0]) in self._share.outputs:
            self.account.tally.add(Tally.of(traces, done.measured))
            if self.stage.call.step.verbose:
                self.account.count_by_record(traces, done.measured)
            if self.observer:
                self.observer(traces)
        self._hand_on(traces)

    def _book(self, done: Done) -> None:
        self.account.take_log(done.log)
        self.account.seconds += done.seconds

    def _hand_on(self, traces: Traces) -> None:
        for consumer, port in self.consumers:
            consumer.push(port, traces)

    def _by_ownership(self, batches: Iterable[Batch]) -> Iterator[tuple[Batch, bool]]:
        """Batches cut so that each lies wholly inside or outside the share, and which."""
        owned = self._share.inputs
        for batch in batches:
            rows = np.searchsorted(batch[0].record_numbers, [owned.start, owned.stop])
            for piece in cut(batch, rows.tolist()):
                yield piece, int(piece[0].record_numbers[0]) in owned


class SourceNode(Node):
    def __init__(self, plan: Source, spans: list[range | None], *common: Any) -> None:
        super().__init__(*common)
        self.batches_pulled = 0
        self._tasks = self._all_tasks(plan, spans)

    def advance(self) -> bool:
        """Start the next batch on its way. False at the end."""
        with blaming(self.stage, self.record):
            started = time.thread_time()
            task = next(self._tasks, None)
            self.account.seconds += time.thread_time() - started
            if task is None:
                self.end(0)
                return False
            self.batches_pulled += 1
            self._lane.submit(task)
        return True

    def _all_tasks(self, plan: Source, spans: list[range | None]) -> Iterator[Callable[[], Done]]:
        for span in spans:
            owned, log = span is None or span == self._share.outputs, Log()
            try:
                for work in plan.batches(span, log):
                    yield partial(self._make_traces, work, self.record, owned)
            except Exception:
                # Deliver what was read before the fault, so that it is blamed on the right record.
                self._lane.drain()
                with blaming(self.stage, self.record):
                    raise
            if owned:
                self.account.take_log(log)

    def _hand_on(self, traces: Traces) -> None:
        self.record = int(traces.record_numbers[-1])
        super()._hand_on(traces)


class TransformNode(Node):
    def __init__(self, plan: Transform, *common: Any) -> None:
        super().__init__(*common)
        self._plan = plan
        self._gatherer = Gatherer(plan.group) if plan.sees == "record" or plan.group > 1 else None

    def _take(self, batch: Batch) -> None:
        self._submit(self._gatherer.push(batch) if self._gatherer else [batch])

    def _finish(self) -> None:
        self._submit(self._gatherer.drain() if self._gatherer else [])
        super()._finish()

    def _submit(self, batches: Iterable[Batch]) -> None:
        for batch, owned in self._by_ownership(batches):
            record = int(batch[0].record_numbers[0])
            self._lane.submit(
                partial(self._make_traces, partial(self._apply, batch), record, owned)
            )

    def _apply(self, batch: Batch, log: Log) -> Traces:
        units: Iterable[Batch] = [batch]
        if self._plan.group > 1:
            units = cut(batch, group_starts(batch[0], self._plan.group))
        elif self._gatherer:
            units = zip(*(traces.records() for traces in batch), strict=True)
        results = []
        for unit in units:
            numbers = unit[0].record_numbers
            with blaming(self.stage, int(numbers[0]), int(numbers[-1])):
                results.append(self._plan.apply(*unit, log))
        return Traces.concatenate([traces for traces in results if len(traces)] or results[:1])


class SweepNode(Node):
    def __init__(self, plan: Sweep, stage: Stage, account: Account, threads: Threads, share: Share):
        super().__init__(stage, account, threads, share)
        self._plan = plan
        self._gatherer = Gatherer(1)
        self._window = plan.window()
        self._preparing = Lane(threads, self._slide)
        self._next_output = share.records_before + 1

    def _take(self, batch: Batch) -> None:
        self._submit(self._gatherer.push(batch))

    def _finish(self) -> None:
        self._submit(self._gatherer.drain())
        self._preparing.drain()
        self._release(self._window.drain)
        super()._finish()

    def _submit(self, batches: Iterable[Batch]) -> None:
        for (traces,), owned in self._by_ownership(batches):
            self._preparing.submit(partial(self._prepare, traces, owned))

    def _prepare(self, traces: Traces, logged: bool) -> Done:
        started, log, prepared = time.thread_time(), Log(), []
        for record in traces.records():
            with blaming(self.stage, record.number):
                prepared.append(self._plan.prepare(record, log))
        return Done(prepared, log if logged else Log(), time.thread_time() - started)

    def _slide(self, done: Done) -> None:
        self._book(done)
        while done.value:
            self._release(partial(self._window.push, done.value.pop(0)))

    def _release(self, slide: Callable[[], Iterable[Any]]) -> None:
        started = time.thread_time()
        for item in slide():
            self.account.seconds += time.thread_time() - started
            record, self._next_output = self._next_output, self._next_output + 1
            work = partial(self._plan.finish, item)
            self._lane.submit(
                partial(self._make_traces, work, record, record in self._share.outputs)
            )
            started = time.thread_time()
        self.account.seconds += time.thread_time() - started


class SinkNode(Node):
    def __init__(self, plan: Sink, writer: Writer, *common: Any) -> None:
        super().__init__(*common)
        self._encoder = plan.encoder
        self._writer = writer

    def _take(self, batch: Batch) -> None:
        for (traces,), owned in self._by_ownership([batch]):
            if owned:
                self._lane.submit(partial(self._encode, traces))
                if self.observer:
                    self.observer(traces)
            self._hand_on(traces)

    def _encode(self, traces: Traces) -> Done:
        started, log = time.thread_time(), Log()
        with blaming(self.stage, int(traces.record_numbers[0]), int(traces.record_numbers[-1])):
            encoded = self._encoder.encode(traces, log)
        return Done((traces, encoded), log, time.thread_time() - started)

    def _deliver(self, done: Done) -> None:
        self._book(done)
        started = time.thread_time()
        traces, encoded = done.value
        with blaming(self.stage, int(traces.record_numbers[0])):
            self._writer.write(traces, encoded)
        if self.stage.call.step.verbose:
            self.account.count_by_record(traces, measure(traces, ()))
        self.account.seconds += time.thread_time() - started

    def _finish(self) -> None:
        super()._finish()
        log = Log()
        self._writer.close(log)
        self.account.take_log(log)
