"""The running form of each kind of plan."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from jobrunner.engine.failure import blaming
from jobrunner.engine.flow.batches import Batch, cut, group_starts
from jobrunner.engine.flow.lanes import Lane
from jobrunner.engine.flow.node import Done, Node, Piece, Setting
from jobrunner.files.sink import Writer
from jobrunner.log import Log
from jobrunner.steps.base import Sink, Source, Sweep, Transform
from jobrunner.traces.headers import Headers
from jobrunner.traces.record import Traces


class SourceNode(Node):
    def __init__(self, setting: Setting, plan: Source, spans: list[range | None]) -> None:
        super().__init__(setting)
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
                    yield partial(self._make_traces, work, self.record, Piece((), owned))
            except Exception:
                # Deliver what was read before the fault, so that it is blamed on the right record.
                self._lane.drain()
                with blaming(self.stage, self.record):
                    raise
            if owned:
                self.account.take_log(log)

    def _work(self, piece: Piece) -> Done:
        raise AssertionError("nothing is pushed to a source")

    def _hand_on(self, traces: Traces, ahead: Mapping[Node, Done]) -> None:
        self.record = int(traces.record_numbers[-1])
        super()._hand_on(traces, ahead)


class TransformNode(Node):
    def __init__(self, setting: Setting, plan: Transform) -> None:
        super().__init__(setting, plan.group if plan.sees == "record" or plan.group > 1 else None)
        self._plan = plan

    def _work(self, piece: Piece) -> Done:
        record = int(piece.batch[0].record_numbers[0])
        return self._make_traces(partial(self._apply, piece.batch), record, piece)

    def _apply(self, batch: Batch, log: Log) -> Traces:
        units: list[Batch] = [batch]
        if self._plan.group > 1:
            units = list(cut(batch, group_starts(batch[0], self._plan.group)))
        elif self._group:
            units = list(zip(*(traces.records() for traces in batch), strict=True))
        results = []
        for unit in units:
            numbers = unit[0].record_numbers
            with blaming(self.stage, int(numbers[0]), int(numbers[-1])):
                results.append(self._plan.apply(*unit, log))
        only_headers = all(r.samples is u[0].samples for r, u in zip(results, units, strict=True))
        if only_headers and not self._numbering:  # so the samples need no copy or second measure
            return batch[0].with_headers(Headers.concatenate([each.headers for each in results]))
        return Traces.concatenate([traces for traces in results if len(traces)] or results[:1])


class SweepNode(Node):
    def __init__(self, setting: Setting, plan: Sweep) -> None:
        super().__init__(setting, group=1)
        self._plan = plan
        self._window = plan.window()
        self._finishing = Lane(setting.threads, self._deliver_traces)
        self._next_output = setting.share.records_before + 1

    def _work(self, piece: Piece) -> Done:
        started, log, prepared = time.thread_time(), Log(), []
        for record in piece.batch[0].records():
            with blaming(self.stage, record.number):
                prepared.append(self._plan.prepare(record, log))
        seconds = time.thread_time() - started
        return Done(piece.batch[0], log if piece.owned else Log(), seconds, extra=prepared)

    def _deliver(self, done: Done) -> None:
        self._book(done)
        while done.extra:
            self._release(partial(self._window.push, done.extra.pop(0)))

    def _finish(self) -> None:
        self._release(self._window.drain)
        self._finishing.drain()

    def _release(self, slide: Callable[[], Iterable[Any]]) -> None:
        started = time.thread_time()
        for item in slide():
            self.account.seconds += time.thread_time() - started
            record, self._next_output = self._next_output, self._next_output + 1
            given = Piece((), owned=record in self._share.outputs, whole=True)
            work = partial(self._plan.finish, item)
            self._finishing.submit(partial(self._make_traces, work, record, given))
            started = time.thread_time()
        self.account.seconds += time.thread_time() - started


class SinkNode(Node):
    def __init__(self, setting: Setting, plan: Sink, writer: Writer) -> None:
        super().__init__(setting)
        self._encoder = plan.encoder
        self._writer = writer

    def _work(self, piece: Piece) -> Done:
        (traces,) = piece.batch
        started, log = time.thread_time(), Log()
        with blaming(self.stage, int(traces.record_numbers[0]), int(traces.record_numbers[-1])):
            encoded = self._encoder.encode(traces, log) if piece.owned else None
        done = Done(traces, log, time.thread_time() - started, extra=encoded)
        return replace(done, ahead=self._work_ahead(piece))

    def _deliver(self, done: Done) -> None:
        self._book(done)
        started, record = time.thread_time(), int(done.traces.record_numbers[0])
        if record in self._share.outputs:
            with blaming(self.stage, record):
                self._writer.write(done.traces, done.extra)
            self._show(done.traces, None)
        self.account.seconds += time.thread_time() - started
        self._hand_on(done.traces, done.ahead)

    def _finish(self) -> None:
        log = Log()
        self._writer.close(log)
        self.account.take_log(log)
