"""The warning for a range of records or traces that the input does not reach."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jobrunner.log import Log
from jobrunner.steps.base import Plan, Step, Transform
from jobrunner.steps.common.selection import RecordRange, TraceRange
from jobrunner.traces.record import Traces

_IN_RANGE = "traces in the range"


def watching_range(step: Step, plan: Plan) -> Plan:
    """Return the plan of any step with a range, made to warn if that range holds no trace."""
    ranges = {}
    if isinstance(step, RecordRange) and step.first_record > 1:
        ranges["record"] = step.first_record, step.last_record
    if isinstance(step, TraceRange) and step.first_trace > 1:
        ranges["trace"] = step.first_trace, step.last_trace
    if not ranges or not isinstance(plan, Transform):
        return plan

    def apply(traces: Traces, *others: Traces | Log) -> Traces:
        chosen = np.ones(len(traces), bool)
        if isinstance(step, RecordRange):
            chosen &= step.selects_records(traces.record_numbers)
        if isinstance(step, TraceRange):
            chosen &= step.selects_traces(traces.trace_numbers)
        log = others[-1]
        assert isinstance(log, Log)
        log.count(_IN_RANGE, int(chosen.sum()))
        return plan.apply(traces, *others)

    def conclude(log: Log) -> None:
        plan.conclude(log)
        if not log.counts.get(_IN_RANGE):
            spans = [f"{kind}s {a} to {b or 'the last'}" for kind, (a, b) in ranges.items()]
            log.warn(
                f"the input has no trace in the range ({', '.join(spans)}), so the step worked on "
                "none; ranges count by position from 1, not by header words"
            )

    return replace(plan, apply=apply, conclude=conclude)
