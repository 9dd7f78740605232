"""The parts of a step that any thread can do."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from jobrunner.engine.failure import blaming
from jobrunner.engine.flow.accounts import Account
from jobrunner.engine.flow.batches import Batch, cut, group_starts
from jobrunner.engine.flow.nodes import Load, Work
from jobrunner.engine.flow.tally import Amplitudes, Tally
from jobrunner.errors import StartjobError
from jobrunner.log import Log
from jobrunner.steps.base import Sink, Sweep, Transform
from jobrunner.steps.base.shapes import SAME_TRACES
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.headers import Headers
from jobrunner.traces.record import Traces, WholeRecords


class Make(Work):
    """Makes the traces that a source or a sweep's window has prepared a call for."""

    def run(self, load: Load, account: Account) -> Load | None:
        traces = _on_axis(load.extra(account.log), self.stage.plan.output.axis)
        return Load.of(traces) if len(traces) else None


class Apply(Work):
    """Applies a transform, and holds it to the shape that it declared."""

    def run(self, load: Load, account: Account) -> Load | None:
        units = list(self._units(load.traces))
        results = [self._apply(unit, account.log) for unit in units]
        traces = self._joined(load.traces[0], units, results)
        return Load.of(traces, amplitudes=load.amplitudes) if len(traces) else None

    def _units(self, batch: Batch) -> Iterable[Batch]:
        plan = self.stage.plan
        if plan.group > 1:
            return cut(batch, group_starts(batch[0], plan.group))
        if plan.sees == "record":
            return zip(*(traces.records() for traces in batch), strict=True)
        return [batch]

    def _apply(self, unit: Batch, log: Log) -> Traces:
        plan, numbers = self.stage.plan, unit[0].record_numbers
        assert isinstance(plan, Transform)
        with blaming(self.stage, int(numbers[0]), int(numbers[-1])):
            made = _on_axis(plan.apply(*unit, log), plan.output.axis)
            plan.shape.check(unit[0], made)
        return made

    def _joined(self, given: Traces, units: list[Batch], results: list[Traces]) -> Traces:
        if self.stage.plan.shape is not SAME_TRACES:
            return Traces.concatenate([each for each in results if len(each)] or results[:1])
        headers = Headers.concatenate([each.headers for each in results])
        samples = [each.samples for each in results]
        if all(made is unit[0].samples for made, unit in zip(samples, units, strict=True)):
            samples = [given.samples]  # which spares a copy and a second measuring
        whole = self.stage.plan.needs_whole_records or isinstance(given, WholeRecords)
        return (WholeRecords if whole else Traces)(
            samples[0] if len(samples) == 1 else np.concatenate(samples),
            headers,
            given.record_numbers,
            given.trace_numbers,
        )


class Prepare(Work):
    """Prepares each record for a sweep's window."""

    def run(self, load: Load, account: Account) -> Load:
        plan, prepared = self.stage.plan, []
        assert isinstance(plan, Sweep)
        for record in load.traces[0].records():
            with blaming(self.stage, record.number):
                prepared.append(plan.prepare(record, account.log))
        return Load(load.record, extra=prepared)


class Encode(Work):
    """Turns traces into what a sink's writer takes."""

    def run(self, load: Load, account: Account) -> Load:
        plan, (traces,) = self.stage.plan, load.traces
        assert isinstance(plan, Sink)
        if load.record not in self.owned:
            return load
        with blaming(self.stage, load.record, int(traces.record_numbers[-1])):
            return replace(load, extra=plan.encoder.encode(traces, account.log))


class Measure(Work):
    """Tallies a step's output while it is still in the cache."""

    def run(self, load: Load, account: Account) -> Load:
        (traces,), amplitudes = load.traces, load.amplitudes
        if amplitudes is None or amplitudes.samples is not traces.samples:
            amplitudes = Amplitudes(traces.samples)
        account.tally.add(Tally.of(traces, self.stage.plan.output.set_words, amplitudes))
        return replace(load, amplitudes=amplitudes)


def _on_axis(traces: Traces, axis: TimeAxis) -> Traces:
    """Pass traces on only if they are what the step's plan promised."""
    samples = traces.samples
    if samples.dtype != np.float32 or samples.shape != (len(traces.headers), axis.samples):
        raise StartjobError(
            f"it declares float32 traces of {axis}, but made {samples.dtype} of shape "
            f"{samples.shape} for {len(traces.headers)} headers; the step is at fault, and its "
            "plan must declare the time axis that it makes"
        )
    return traces
