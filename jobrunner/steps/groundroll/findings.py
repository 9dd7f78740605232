"""What groundroll shows of its work: lines in the listing, and pictures in the report."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jobrunner.log import Log
from jobrunner.steps.base import Line, Overlay, View
from jobrunner.steps.groundroll.frames import TINY, median_frequency
from jobrunner.steps.groundroll.removal import CleanedLine, Removal
from jobrunner.traces.arrays import Floats

CLEANED = "records cleaned"
UNCHANGED = "records unchanged"

_CHANNELS_LISTED = 9
_MUTED = 0.3
"""A trace is all but muted if half of its samples keep less than this of their amplitude."""


def report(removal: Removal, unit: str, in_full: bool, log: Log) -> None:
    """Write a line for each line of receivers, and with `in_full` a table of the area's times."""
    title = f"record {removal.record.number}"
    for warning in dict.fromkeys(removal.warnings):
        log.warn(warning, removal.record.number)
    log.count(CLEANED, bool(removal.lines))
    log.count(UNCHANGED, not removal.lines)
    if not removal.lines:
        log.line(f"{title}: {'unchanged' if removal.warnings else 'no ground roll found'}")
    for line in removal.lines:
        area = removal.area[line.rows] & removal.usable[line.rows]
        before, after = _in_area(removal, line.rows)
        energy_in, energy_out = np.square(before).sum(axis=1), np.square(after).sum(axis=1)
        drop = float(_drop_db(energy_in.sum(), energy_out.sum()))
        # The loudest traces rule the total, and may hide noise that stays on the others.
        by_trace = _drop_db(energy_in[energy_in > 0], energy_out[energy_in > 0])
        noise = (before - after).astype(np.float32)
        hertz = median_frequency(noise, area) * 1000 / removal.axis.interval_ms
        traces = line.rows[area.any(axis=1)] + 1
        share = 100 * area.sum() / removal.usable[line.rows].sum()
        log.line(
            f"{title}: traces {traces[0]} to {traces[-1]}, {share:.0f}% of the samples; "
            f"noise near {hertz:.0f} Hz; energy falls by {drop:.1f} dB, "
            f"and by {np.median(by_trace):.1f} dB on the median trace"
        )
        log.extent("energy drop in the area, dB", round(drop, 1), round(drop, 1))
        log.extent("window, ms", line.window_ms, line.window_ms)
        if _mostly_muted(removal, line):
            log.warn(
                "over a third of the traces lose most of their amplitude at most times, so the "
                "result may be little more than a mute; that is to be expected where noise drowns "
                "the signal, but give regions if the report shows signal taken for noise",
                removal.record.number,
            )
        if in_full:
            for text in _table(removal, line, unit):
                log.line(text)


def views_of(removal: Removal) -> Iterator[View]:
    """Outline the area on the record."""
    if removal.lines:
        label = "regions" if removal.lines[0].source is None else "ground roll found"
        yield Overlay(label.capitalize(), [_outline(label, removal)])


def _drop_db(before: Floats, after: Floats) -> Floats:
    return np.asarray(10 * np.log10(before / (after + TINY)))


def _in_area(removal: Removal, rows: NDArray[np.intp]) -> list[NDArray[np.float64]]:
    """Give the area's samples before and after, on a scale of 1, with zeros around them."""
    area = removal.area[rows] & removal.usable[rows]
    pair = [np.where(area, each[rows], 0) for each in (removal.record.samples, removal.samples)]
    return [each / np.abs(pair[0]).max().astype(np.float64) for each in pair]


def _mostly_muted(removal: Removal, line: CleanedLine) -> bool:
    usable = removal.usable[line.rows]
    lost = np.abs(removal.samples[line.rows]) < _MUTED * np.abs(removal.record.samples[line.rows])
    muted = np.count_nonzero(lost & usable, axis=1) > np.count_nonzero(usable, axis=1) / 2
    return bool(muted.sum() > usable.any(axis=1).sum() / 3)


def _table(removal: Removal, line: CleanedLine, unit: str) -> Iterator[str]:
    if line.source is not None:
        yield f"  the fan opens from trace {line.source + 1}"
    rows = line.rows[(removal.area & removal.usable)[line.rows].any(axis=1)]
    listed = rows[np.linspace(0, len(rows) - 1, _CHANNELS_LISTED).round().astype(int)]
    yield f"  trace  {'offset, ' + unit if unit else 'offset':>10}  from, ms    to, ms"
    for row in np.unique(listed):
        times = removal.axis.times_ms()[removal.area[row]] + removal.record.delay_shifts_ms[row]
        yield f"  {row + 1:5}  {removal.offsets[row]:10.6g}  {times[0]:8.0f}  {times[-1]:8.0f}"
    yield ""


def _outline(label: str, removal: Removal) -> Line:
    """Trace the area's border as short strokes, with a NaN between one and the next."""
    area, axis = np.pad(removal.area, 1), removal.axis
    shifts = np.pad(removal.record.delay_shifts_ms, 1, "edge")
    rows, samples = np.nonzero(np.diff(area, axis=1))
    level = [(rows - 0.5, samples, rows), (rows + 0.5, samples, rows)]
    rows, samples = np.nonzero(np.diff(np.diff(area, axis=0), axis=1))
    upright = [(rows[end::2] + 0.5, samples[end::2], rows[end::2]) for end in (0, 1)]
    x, y = [], []
    for ends in (level, upright):
        gap = np.full(len(ends[0][0]), np.nan)
        times = [axis.delay_ms + (s - 0.5) * axis.interval_ms + shifts[r] for _, s, r in ends]
        x.append(np.stack([ends[0][0], ends[1][0], gap], axis=1).ravel())
        y.append(np.stack([*times, gap], axis=1).ravel())
    return Line(label, np.concatenate(x), np.concatenate(y))
