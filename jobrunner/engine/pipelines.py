"""Groups a job's steps into pipelines, which pass files to each other but never records."""

from __future__ import annotations

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

from jobrunner.engine.file_checks import FileChecks
from jobrunner.errors import ParameterError, StartjobError
from jobrunner.job.model import Call

_NOT_THERE_YET = (
    "this file is written by steps that run together with this one, so it is not there yet; "
    'take the traces with "as" and "from", or start a separate pipeline'
)


def order_pipelines(calls: Sequence[Call], checks: FileChecks) -> list[list[int]]:
    """The indices of each pipeline's steps, in an order in which files exist when they are read."""
    start_of = list(range(len(calls)))
    for index, call in enumerate(calls):
        joined = {start_of[each] for each in (index, *call.inputs)}
        start_of = [min(joined) if start in joined else start for start in start_of]

    sorter = TopologicalSorter[int](dict.fromkeys(start_of, ()))
    waiting: dict[int, tuple[Call, str]] = {}
    for index, call in enumerate(calls):
        for field, path in call.step.reads().items():
            if (writer := checks.writer_of(index, path)) is not None:
                sorter.add(start_of[index], start_of[writer])
                waiting[start_of[index]] = (call, field)
    try:
        order = _earliest_first(sorter)
    except CycleError as error:
        call, field = waiting[error.args[1][0]]
        raise StartjobError(*call.locate(ParameterError(field, _NOT_THERE_YET))) from None
    return [[i for i, start in enumerate(start_of) if start == first] for first in order]


def _earliest_first(sorter: TopologicalSorter[int]) -> list[int]:
    sorter.prepare()
    order: list[int] = []
    ready: list[int] = []
    while sorter.is_active():
        ready = sorted([*ready, *sorter.get_ready()])
        order.append(ready.pop(0))
        sorter.done(order[-1])
    return order
