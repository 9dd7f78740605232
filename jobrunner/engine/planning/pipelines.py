"""Groups a job's steps into pipelines, which pass files to each other but never records."""

from __future__ import annotations

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

from jobrunner.engine.planning.file_checks import FileChecks, Use
from jobrunner.errors import StartjobError
from jobrunner.job.model import Call

_RUN_TOGETHER = (
    "this file is also used by steps that run together with this one, and cannot be written and "
    'read at once; take the traces with "as" and "from", or use another name'
)


def order_pipelines(calls: Sequence[Call], checks: FileChecks) -> list[list[int]]:
    """The indices of each pipeline's steps, in an order in which files exist when they are read."""
    start_of = list(range(len(calls)))
    for index, call in enumerate(calls):
        joined = {start_of[each] for each in (index, *call.inputs)}
        start_of = [min(joined) if start in joined else start for start in start_of]

    sorter = TopologicalSorter[int](dict.fromkeys(start_of, ()))
    waiting: dict[tuple[int, int], Use] = {}
    for use, earlier in checks.dependencies():
        sorter.add(start_of[use.index], start_of[earlier])
        waiting[start_of[earlier], start_of[use.index]] = use
    try:
        order = _earliest_first(sorter)
    except CycleError as error:
        first, second, *_ = error.args[1]
        raise StartjobError(*waiting[first, second].problem(_RUN_TOGETHER)) from None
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
