"""A step as it runs. Batches are pushed from node to node, in record order.

The work on a batch may run on any thread; only its delivery must come in order. The thread that
makes a batch also works ahead, doing the next steps' work on it for as long as they need nothing
but that batch. That keeps the samples in one core's cache, and spares threads the handing over.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from jobrunner.engine.failure import blaming
from jobrunner.engine.flow.accounts import Account
from jobrunner.engine.flow.batches import Batch, Gatherer, Pairing, cut
from jobrunner.engine.flow.lanes import Lane, Threads
from jobrunner.engine.flow.tally import Measure, Tally, measure
from jobrunner.engine.planning.stage import Stage
from jobrunner.log import Log
from jobrunner.traces.record import Numbering, Traces, WholeRecords

EVERY_RECORD = range(1, 2**62)


@dataclass(frozen=True)
class Share:
    """A step's part in a split run. Records outside it are only there as a sweep's neighbours."""

    inputs: range = EVERY_RECORD
    outputs: range = EVERY_RECORD
    records_before: int = 0
    """How many of the step's output records come before the first that it makes here."""


@dataclass(frozen=True)
class Setting:
    """What a node of any kind is given."""

    stage: Stage
    account: Account
    threads: Threads
    share: Share


@dataclass(frozen=True)
class Piece:
    """Traces to work on, with what is already known of them."""

    batch: Batch
    owned: bool = True
    """It lies in the node's share, and so counts in the listing."""
    whole: bool = False
    """It holds whole records only."""
    measured: Measure | None = None


@dataclass(frozen=True)
class Done:
    """The result of some work, waiting for its turn to be delivered."""

    traces: Traces
    log: Log
    seconds: float
    measured: Measure | None = None
    extra: Any = None
    """What the node's kind needs on delivery: encoded bytes, prepared records."""
    ahead: Mapping[Node, Done] = field(default_factory=dict)
    """The work of those consumers that could do it at once."""


class Node(ABC):
    def __init__(self, setting: Setting, group: int | None = None) -> None:
        """With a `group`, the node is given whole records only, so many together."""
        self.stage, self.account, self._share = setting.stage, setting.account, setting.share
        self.consumers: list[tuple[Node, int]] = []
        self.observer: Callable[[Traces], None] | None = None
        self.pairing = Pairing() if len(self.stage.inputs) > 1 else None
        self.record = self._share.inputs.start
        """The latest record that it has been given."""
        self._group = group
        self._gatherer = Gatherer(group) if group else None
        self._open_ports = len(self.stage.inputs)
        reshapes = self.stage.call.step.reshapes and not self.stage.plan.keeps_shape
        self._numbering = Numbering(self._share.records_before) if reshapes else None
        self._lane = Lane(setting.threads, self._deliver)

    def push(self, port: int, traces: Traces, done: Done | None = None) -> None:
        """Take the next batch, and with `done` the work on it too."""
        self.record = int(traces.record_numbers[0])
        with blaming(self.stage, self.record):
            if done:
                self._submit_held()
                self._lane.put(done)
                return
            for batch in self.pairing.push(port, traces) if self.pairing else [(traces,)]:
                self._submit(self._gatherer.push(batch) if self._gatherer else [batch])

    def end(self, port: int) -> None:
        with blaming(self.stage, self.record):
            if self.pairing:
                self.pairing.end(port)
            self._open_ports -= 1
            if self._open_ports > 0:
                return
            self._submit_held()
            self._lane.drain()
            self._finish()
            self.account.close_record()
        for consumer, consumer_port in self.consumers:
            consumer.end(consumer_port)

    @abstractmethod
    def _work(self, piece: Piece) -> Done:
        """On any thread."""

    def _deliver(self, done: Done) -> None:
        """In order."""
        self._deliver_traces(done)

    def _finish(self) -> None:  # noqa: B027 (most kinds have nothing left to do)
        """After the last delivery."""

    def _submit_held(self) -> None:
        self._submit(self._gatherer.drain() if self._gatherer else [])

    def _submit(self, batches: Iterable[Batch]) -> None:
        for batch in batches:
            for piece in self._by_ownership(Piece(batch, whole=self._group is not None)):
                self._lane.submit(partial(self._work, piece))

    def _by_ownership(self, piece: Piece) -> Iterator[Piece]:
        """Cut so that each part lies wholly inside or outside the share."""
        owned = self._share.inputs
        if owned is EVERY_RECORD:
            yield piece
            return
        rows = np.searchsorted(piece.batch[0].record_numbers, [owned.start, owned.stop])
        for batch in cut(piece.batch, rows.tolist()):
            yield replace(piece, batch=batch, owned=int(batch[0].record_numbers[0]) in owned)

    def _work_ahead(self, piece: Piece) -> dict[Node, Done]:
        ahead = {}
        for node, _ in self.consumers:
            if node.pairing is None and (node._group is None or (node._group == 1 and piece.whole)):
                only, *others = node._by_ownership(piece)
                if not others:
                    ahead[node] = node._work(only)
        return ahead

    def _make_traces(self, work: Callable[[Log], Traces], record: int, given: Piece) -> Done:
        """Do the work, and measure its traces while they are in the cache."""
        started, log, output = time.thread_time(), Log(), self.stage.plan.output
        with blaming(self.stage, record):
            traces = work(log)
            samples = traces.samples
            if samples.dtype != np.float32 or samples.shape[1:] != (output.axis.samples,):
                raise ValueError(f"it made samples that are not float32 with {output.axis}")
            unchanged = (
                given.measured if given.batch and samples is given.batch[0].samples else None
            )
            measured = measure(traces, output.set_words, unchanged) if len(traces) else None
        done = Done(traces, log if given.owned else Log(), time.thread_time() - started, measured)
        if measured is None or self._numbering:
            return done
        whole = given.whole or (not self.stage.inputs and isinstance(traces, WholeRecords))
        ahead = self._work_ahead(Piece((traces,), whole=whole, measured=measured))
        if len(ahead) == len(self.consumers) and not self.observer:
            # Nobody will look at these samples again, so their memory can serve the next batch.
            traces = replace(traces, samples=np.broadcast_to(np.float32(0), samples.shape))
        return replace(done, traces=traces, ahead=ahead)

    def _deliver_traces(self, done: Done) -> None:
        self._book(done)
        if done.measured is None:
            return
        traces = done.traces
        if self._numbering:
            traces = traces.renumbered(*self._numbering.advance(traces.record_numbers))
        if int(traces.record_numbers[0]) in self._share.outputs:
            self.account.tally.add(Tally.of(traces, done.measured))
            self._show(traces, done.measured)
        self._hand_on(traces, done.ahead)

    def _book(self, done: Done) -> None:
        self.account.take_log(done.log)
        self.account.seconds += done.seconds

    def _show(self, traces: Traces, measured: Measure | None) -> None:
        if self.stage.call.step.verbose:
            self.account.count_by_record(traces, measured or measure(traces, ()))
        if self.observer:
            self.observer(traces)

    def _hand_on(self, traces: Traces, ahead: Mapping[Node, Done]) -> None:
        for consumer, port in self.consumers:
            consumer.push(port, traces, ahead.get(consumer))
