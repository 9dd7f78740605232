"""The parts of a step that must see the traces in order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from jobrunner.engine.failure import MiscountError
from jobrunner.engine.flow.accounts import Account
from jobrunner.engine.flow.batches import Gatherer, Pairing
from jobrunner.engine.flow.nodes import Gate, Load
from jobrunner.engine.flow.tally import Tally
from jobrunner.engine.planning.record_memory import require_memory
from jobrunner.engine.planning.stage import Stage
from jobrunner.files.sink import Writer
from jobrunner.steps.base import Sweep
from jobrunner.steps.base.released import Undeclared
from jobrunner.steps.base.shapes import EVERY_RECORD, BrokenShapeError
from jobrunner.traces.record import Numbering, Traces

Observer = Callable[[Traces], None]
"""Shown each batch of a step's output, in order."""


class Join(Gate):
    """Matches a step's two inputs, trace for trace."""

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        self.pairing = Pairing()
        self._open_ports = 2

    def push(self, port: int, load: Load, account: Account) -> Iterator[Load]:
        return (Load.of(*batch) for batch in self.pairing.push(port, load.traces[0]))

    def end(self, port: int, account: Account) -> Iterable[Load]:
        self.pairing.end(port)
        self._open_ports -= 1
        return ()

    @property
    def is_done(self) -> bool:
        return not self._open_ports


class Collect(Gate):
    """Lets only whole records through, or whole groups of them."""

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        self._gatherer = Gatherer(stage.plan.group)

    def push(self, port: int, load: Load, account: Account) -> Iterator[Load]:
        require_memory(self.stage, self._gatherer.held_traces)
        batches = self._gatherer.push(load.traces)
        return (load if batch is load.traces else Load.of(*batch) for batch in batches)

    def end(self, port: int, account: Account) -> Iterator[Load]:
        return (Load.of(*batch) for batch in self._gatherer.drain())


class Slide(Gate):
    """Moves a sweep's window along the records."""

    def __init__(self, stage: Stage, plan: Sweep, first_record: int) -> None:
        super().__init__(stage)
        self._finish = plan.finish
        self._window = plan.window()
        self._record = first_record - 1

    def push(self, port: int, load: Load, account: Account) -> Iterator[Load]:
        while load.extra:
            yield from self._calls(self._window.push(load.extra.pop(0)))

    def end(self, port: int, account: Account) -> Iterator[Load]:
        return self._calls(self._window.drain())

    def _calls(self, ready: Iterable[Any]) -> Iterator[Load]:
        for item in ready:
            self._record += 1
            yield Load(self._record, extra=partial(self._finish, item))


class Recount(Gate):
    """Numbers the output of a step that may add or drop traces."""

    def __init__(self, stage: Stage, expected: range) -> None:
        super().__init__(stage)
        self._expected = expected
        self._numbering = Numbering(expected.start - 1)
        self._records = self._traces = 0

    def push(self, port: int, load: Load, account: Account) -> Iterable[Load]:
        (traces,) = load.traces
        self._traces += len(traces)
        traces = traces.renumbered(*self._numbering.advance(traces.record_numbers))
        self._records = int(traces.record_numbers[-1]) - self._expected.start + 1
        return [Load.of(traces, amplitudes=load.amplitudes)]

    def end(self, port: int, account: Account) -> Iterable[Load]:
        if self._expected is EVERY_RECORD:
            return ()
        if self._records == len(self._expected):
            self._require_every_trace()
            return ()
        made = f"made {self._records} records of a worker's part, not {len(self._expected)}"
        if isinstance(self.stage.plan.shape, Undeclared):
            raise MiscountError(f"it declares no shape, and {made}")
        raise BrokenShapeError(f"it {made}")

    def _require_every_trace(self) -> None:
        """If a step drops traces unannounced, only a writer that sees them all can say so."""
        if self.stage.plan.output.reshaped:
            return
        sizes, records = self.stage.plan.output.origin.outline.sizes(), self._expected
        if sizes is not None and self._traces != sizes[records.start - 1 : records.stop - 1].sum():
            raise MiscountError("it declares no shape, and changed the number of traces")


class Append(Gate):
    """Hands encoded traces to a sink's writer."""

    def __init__(self, stage: Stage, owned: range, writer: Writer) -> None:
        super().__init__(stage, owned)
        self._writer = writer

    def push(self, port: int, load: Load, account: Account) -> Iterable[Load]:
        if load.record in self.owned:
            self._writer.write(load.traces[0], load.extra)
        return [replace(load, extra=None)]

    def end(self, port: int, account: Account) -> Iterable[Load]:
        self._writer.close(account.log)
        return ()


class Show(Gate):
    """Shows a step's output to an observer, such as the report."""

    def __init__(self, stage: Stage, observer: Observer) -> None:
        super().__init__(stage)
        self._observer = observer

    def push(self, port: int, load: Load, account: Account) -> Iterable[Load]:
        self._observer(load.traces[0])
        return [load]


class ListRecords(Gate):
    """Writes a verbose listing's line for each record, however the batches cut it."""

    def __init__(self, stage: Stage, owned: range) -> None:
        super().__init__(stage, owned)
        self._number, self._tally = 0, Tally()

    def push(self, port: int, load: Load, account: Account) -> Iterable[Load]:
        for record in load.traces[0].records() if load.record in self.owned else ():
            if record.number != self._number:
                self.end(port, account)
                self._number, self._tally = record.number, Tally()
            self._tally.add(Tally.of(record))
        return [load]

    def end(self, port: int, account: Account) -> Iterable[Load]:
        if (tally := self._tally).traces:
            counts = f"{self._number:8} {tally.traces:8} {tally.dead:8}"
            account.record_lines.extend([f"{counts} {tally.peak:13.6g} {tally.rms:13.5g}"])
        return ()
