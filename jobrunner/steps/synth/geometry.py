"""Where synthetic traces lie, and the header words that say so."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jobrunner.traces.arrays import Numbers
from jobrunner.traces.headers import Column
from jobrunner.traces.layout import Layout
from jobrunner.traces.stream import Grid
from jobrunner.traces.words import SEGY_SLOTS

_FIRST_INLINE = 101
_FIRST_CROSSLINE = 201
_SHOT_INTERVAL_STATIONS = 2


def shot_words(records: Numbers, traces: Numbers, count: int, spacing: int) -> dict[str, Numbers]:
    """A split spread of `count` traces, with no receiver at the source, rolling along x."""
    stations = traces - count // 2
    offsets = spacing * np.where(stations > 0, stations, stations - 1)
    sources = spacing * (count + _SHOT_INTERVAL_STATIONS * (records - 1))
    return {
        "PrRcNm": records,
        "PrTrNm": traces,
        "DstSgn": offsets,
        "SrPtXC": sources,
        "RcPtXC": sources + offsets,
    }


def line_words(records: Numbers, traces: Numbers, count: int, spacing: int) -> dict[str, Column]:
    """Give the shots of `shot_words` their midpoints, and CDP numbers from 1."""
    words = shot_words(records, traces, count, spacing)
    sources, receivers = words.pop("SrPtXC"), words.pop("RcPtXC")
    midpoints = (sources + receivers) / 2
    first, _ = midpoint_range(1, count, spacing)
    return words | {
        "cdp": np.rint(2 * (midpoints - first) / spacing).astype(np.int64) + 1,
        "source_x": sources,
        "receiver_x": receivers,
        "midpoint_x": midpoints,
    }


def midpoint_range(records: int, count: int, spacing: int) -> tuple[float, float]:
    """Return the first and the last midpoint of so many shots."""
    ends = shot_words(np.array([1, records]), np.array([1, count]), count, spacing)
    first, last = (ends["SrPtXC"] + ends["RcPtXC"]) / 2
    return float(first), float(last)


def cube_words(records: Numbers, traces: Numbers, spacing: int) -> dict[str, Numbers]:
    return {
        "LinInd": _FIRST_INLINE + records - 1,
        "DphInd": _FIRST_CROSSLINE + traces - 1,
        "CDPBCX": spacing * (traces - 1),
        "CDPBCY": spacing * (records - 1),
    }


def cube_layout() -> Layout:
    standard = Layout.standard()
    keyed = {"RecNum": SEGY_SLOTS["LinInd"], "DphInd": SEGY_SLOTS["xline"]}
    return replace(standard, slots={**standard.slots, **keyed})


def cube_grid(records: int, traces: int, spacing: float) -> Grid:
    return Grid(
        "LinInd",
        "DphInd",
        range(_FIRST_INLINE, _FIRST_INLINE + records),
        range(_FIRST_CROSSLINE, _FIRST_CROSSLINE + traces),
        record_spacing=spacing,
        trace_spacing=spacing,
        coordinates=((0.0, 0.0, spacing), (0.0, spacing, 0.0)),
    )
