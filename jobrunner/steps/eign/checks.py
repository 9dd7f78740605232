"""What can be told of eign's regions before any trace flows."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from jobrunner.errors import FieldPath, Problem
from jobrunner.log import Log
from jobrunner.steps.common.areas import NO_OFFSETS, Area, polygon_limits
from jobrunner.steps.common.offsets import starts_without_offsets
from jobrunner.steps.eign.blocks import Box
from jobrunner.steps.eign.footprints import of_vertices
from jobrunner.steps.eign.parameters import EignParameters
from jobrunner.steps.eign.regions import Region
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.stream import Stream


def problems_with(step: EignParameters, stream: Stream, log: Log) -> Iterator[Problem]:
    """Yield what is wrong with the block and the regions for this stream, and warn of doubts."""
    axis = stream.axis
    if step.block.samples.reach >= axis.samples:
        message = f"the block spans {_span(step)}; the input has {axis}"
        yield Problem(message, field=("skip_samples",))
        return
    if step.balance and step.balance_ms < 2 * axis.interval_ms:
        message = f"balance_ms is in ms, and must be at least {2 * axis.interval_ms:g}"
        yield Problem(message, field=("balance_ms",))
    if step.vectors == step.block.size:
        log.warn(
            f"{step.vectors} vectors are all that the block has, so they rebuild signal and noise "
            "alike and the residual is zero; use fewer vectors or a larger block"
        )
    # Counting the traces may cost a pass over the input, so it is asked for only where it tells.
    by_trace = any(area.vertices for region in step.regions for area in (region, *region.training))
    sizes = stream.outline.sizes() if by_trace or step.mode == "test" else None
    if step.mode == "test" and sizes is not None and step.first_record > len(sizes):
        message = f"there is no record {step.first_record}; the input has {len(sizes)}"
        yield Problem(message, field=("first_record",))
        return
    for index, region in enumerate(step.regions):
        if region.needs_offsets and not stream.holds("DstSgn"):
            message = "this region goes by offset, which the input does not hold; use vertices"
            yield Problem(message, field=("regions", index))
        elif region.needs_offsets and step.first_record == 1 and starts_without_offsets(stream):
            yield Problem(NO_OFFSETS, field=("regions", index))
        for area, path, records, trains in _areas(step, region, ("regions", index)):
            if _has_inner_corner(area):
                log.warn("a vertex lies inside the polygon of the others, which is used instead")
            if fault := _fault(step, area, trains, axis.samples, sizes, records):
                yield Problem(fault, field=path)


def _areas(
    step: EignParameters, region: Region, path: FieldPath
) -> Iterator[tuple[Area, FieldPath, slice, bool]]:
    """Yield each area in use, where it was given, its records from 0, and whether it trains."""
    start = step.first_record - 1
    stop = step.first_record if step.mode == "test" else step.last_record
    yield region, path, slice(start, stop), step.mode != "reuse" and not region.training
    for index, area in enumerate(region.training if step.mode != "reuse" else ()):
        end = min(filter(None, (stop, area.last_record)), default=None)
        if end is None or end > start:
            yield area, (*path, "training", index), slice(start, end), True
        start = max(start, area.last_record or 0)


def _fault(
    step: EignParameters,
    area: Area,
    trains: bool,
    samples: int,
    sizes: Numbers | None,
    records: slice,
) -> str | None:
    if not area.vertices:
        return None
    role = "training region" if trains else "region"
    if min(sample for _, sample in area.vertices) > samples:
        return f"the {role} lies past the input's {samples} samples; vertices are not in ms"
    if sizes is None or not len(sizes[records]):
        return None
    traces = int(sizes[records].max())
    found = of_vertices(area.vertices, np.full(traces, True), samples)
    beyond = max(trace for trace, _ in area.vertices) > traces
    order = f"vertices lie beyond trace {traces}, and their order is [trace, sample]"
    if found is None:
        where = f"outside the record, which has {traces} traces of {samples} samples"
        return f"the {role} lies {where}" + f"; {order}" * beyond
    mask, block = found.mask, step.block
    if block.fits(mask.shape):
        box = Box(block, mask.shape)
        # A stagger may put a block wherever there is room for one.
        starts = box.flat(mask) if step.random_location else box.starts()
        if not trains or (starts & box.within(box.flat(mask))).any():
            return None
    return (
        f"the {role} holds no block, which spans {block.traces.reach + 1} traces and "
        f"{_span(step)}, in a record of {traces} traces and {samples} samples; "
        + f"{order}; if they are as meant, " * beyond
        + "widen the region, or use a smaller block or more overlap"
    )


def _span(step: EignParameters) -> str:
    return f"{step.block.samples.span} samples"


def _has_inner_corner(area: Area) -> bool:
    corners = sorted(set(area.vertices or area.offset_time or ()))
    for others in combinations(corners, len(corners) - 1) if len(corners) > 3 else ():
        ((x, y),) = set(corners) - set(others)
        low, high = polygon_limits(others, np.array([x]))
        if low[0] < y < high[0] and others[0][0] < x < others[-1][0]:
            return True
    return False
