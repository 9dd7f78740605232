"""Refuses a step whose records cannot fit in memory, and keeps threads from taking too many."""

from __future__ import annotations

from collections.abc import Iterable

from jobrunner.engine.memory import headroom
from jobrunner.engine.planning.stage import Stage
from jobrunner.errors import StartjobError
from jobrunner.steps.base import Sweep

_SMALL_BYTES = 64 * 2**20
"""A need that is not worth a look at the limits."""


def require_memory(stage: Stage, traces: int | None = None) -> None:
    """Refuse a step that must hold more than there is room for.

    `traces` is what it has gathered so far, where its records could not be measured beforehand.
    """
    held = _traces_held(stage) if traces is None else traces
    need = _need(stage, held)
    if need <= _SMALL_BYTES:
        return
    room = headroom()
    # What has been gathered is in memory already.
    free = max(room.size, 0) + _bytes(stage, traces or 0)
    if need > free:
        more = "" if traces is None else " or more"
        raise StartjobError(
            f"it holds {held:,} traces{more} at once ({_bytes(stage, held) / 1e6:,.0f} MB) and "
            f"needs about {need / 1e6:,.0f} MB for them, but {room.limit} leaves "
            f"{free / 1e6:,.0f} MB; make smaller records with read's key or with sort, "
            + ("or give the job more memory" if traces is None else "or read from a plain file")
        )


def threads_that_fit(stages: Iterable[Stage], threads: int) -> int:
    """Lower the number of threads, each of which has two tasks under way, until they fit."""
    need = max((_need(stage, _traces_held(stage)) for stage in stages), default=0)
    if need <= _SMALL_BYTES:
        return threads
    return max(1, min(threads, headroom().size // (2 * need)))


def _traces_held(stage: Stage) -> int:
    plan = stage.plan
    sizes = stage.inputs[0].outline.sizes() if stage.inputs and plan.needs_whole_records else None
    if sizes is None or not len(sizes):
        return 0
    records = 2 * plan.neighbours + 1 if isinstance(plan, Sweep) else plan.group
    return min(int(sizes.max()) * records, int(sizes.sum()))


def _need(stage: Stage, traces: int) -> int:
    return int(stage.plan.copies * _bytes(stage, traces))


def _bytes(stage: Stage, traces: int) -> int:
    return traces * sum(4 * stream.axis.samples + stream.layout.size for stream in stage.inputs)
