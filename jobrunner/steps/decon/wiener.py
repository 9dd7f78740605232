"""Wiener prediction-error filtering on arrays.

With r the autocorrelation of a trace's design window, the prediction filter w solves

    Σj w[j] r[|i − j|] = r[gap + i],    i and j from 0 to last_lag − gap,

after r[0] has been raised by the white noise. The output is x[t] − Σj w[j] x[t − gap − j].
All sums are in float64.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from jobrunner.dsp.compiled import Kernel
from jobrunner.dsp.lanes import LANES, Lanes, zero_lanes
from jobrunner.traces.arrays import Floats, Numbers, Samples

_GROUP = 8
_ROWS = 9
_PADDED, _DESIGN, _GROUPED, _REST, _LAGS, _OPERATOR, _ERROR_FILTER, _RESULT, _ZEROS = range(_ROWS)
_SINGULAR = 1e-14
"""A prediction error below this share of the power is rounding noise."""


def deconvolve(
    samples: Samples, gap: int, last_lag: int, white: float, windows: Numbers
) -> tuple[Samples, Floats]:
    """Filter each trace by its own operator. Also return the power in its design window.

    `windows` has a row for each trace: the window's first sample, and the one after its last.
    A zero beside another zero is a mute, and stays zero. NaN and infinity count as zero, and stay.
    """
    count, length = samples.shape
    filtered, powers = np.empty((count, length), np.float32), np.empty(count)
    _filter_traces(
        np.ascontiguousarray(samples),
        np.ascontiguousarray(windows),
        gap,
        last_lag,
        float(white),
        *zero_lanes(_ROWS, length + last_lag + 2 * _GROUP),
        filtered,
        powers,
    )
    return filtered, powers


@Kernel
def _filter_traces(
    samples: Samples,
    windows: Numbers,
    gap: int,
    last_lag: int,
    white: float,
    work: Lanes,
    by_lane: Floats,
    filtered: Samples,
    powers: Floats,
) -> None:
    """Take `LANES` traces at a time. `by_lane` is `work` again, as plain numbers."""
    length, taps = samples.shape[1], last_lag - gap + 1
    lags, operator, predicted = work[_LAGS][: last_lag + 1], work[_OPERATOR][:taps], work[_RESULT]
    zero = work[_ZEROS][0]
    for first in range(0, len(samples), LANES):
        traces, spans = samples[first : first + LANES], windows[first : first + LANES]
        _spread(traces, by_lane[_PADDED, last_lag:])
        _cut_windows(spans, last_lag, length, work, by_lane)
        _fill(lags, zero)
        _correlate(work[_GROUPED][: length - length % _GROUP], work[_DESIGN], lags)
        _correlate(work[_REST][: _GROUP - 1], work[_REST], lags[: _GROUP - 1])
        for lane in range(len(traces)):
            powers[first + lane] = by_lane[_LAGS, 0, lane]
        lags[0] *= 1 + white
        _solve_toeplitz(lags, lags[gap:], operator, work[_ERROR_FILTER], zero)
        # A convolution is a correlation with the operator reversed.
        for j in range(taps // 2):
            operator[j], operator[taps - 1 - j] = operator[taps - 1 - j], operator[j]
        _fill(predicted, zero)
        _correlate(operator, work[_PADDED], predicted[:length])
        _subtract(traces, by_lane[_RESULT], filtered[first : first + LANES])


def _spread(traces: Samples, values: Floats) -> None:
    """Put each trace in its lane, and the last in any lanes that are left."""
    for t in range(traces.shape[1]):
        for lane in range(LANES):
            value = traces[np.uint64(min(lane, len(traces) - 1)), t]
            values[t, lane] = value if abs(value) < np.inf else 0.0


def _cut_windows(spans: Numbers, lead: int, length: int, work: Lanes, by_lane: Floats) -> None:
    """Set each lane's design window, and its two parts: the whole groups, and the rest."""
    for t in range(length):
        work[_DESIGN, t] = work[_PADDED, lead + t]
    for lane in range(len(spans)):
        start, size = spans[lane, 0], spans[lane, 1] - spans[lane, 0]
        for t in range(size if start else 0):
            by_lane[_DESIGN, t, lane] = by_lane[_DESIGN, start + t, lane]
        for t in range(size, length):
            by_lane[_DESIGN, t, lane] = 0
    for t in range(length):
        work[_GROUPED, t] = work[_DESIGN, t]
    for lane in range(len(spans)):
        grouped = (spans[lane, 1] - spans[lane, 0]) // _GROUP * _GROUP
        for t in range(_GROUP):
            by_lane[_REST, t, lane] = by_lane[_DESIGN, grouped + t, lane]
            by_lane[_GROUPED, grouped + t, lane] = 0


def _fill(target: Lanes, value: Any) -> None:
    for k in range(len(target)):
        target[k] = value


def _correlate(weights: Lanes, values: Lanes, sums: Lanes) -> None:
    """Add Σj weights[j] values[j + k] to sums[k]: `_GROUP` terms at a time, and then the rest."""
    grouped = len(weights) - len(weights) % _GROUP
    for j in range(0, grouped, _GROUP):
        w, x = weights[j:], values[j:]
        w0, w1, w2, w3, w4, w5, w6, w7 = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
        x0, x1, x2, x3, x4, x5, x6 = x[0], x[1], x[2], x[3], x[4], x[5], x[6]
        for k in range(len(sums)):
            x7 = x[k + 7]
            early = (w0 * x0 + w1 * x1) + (w2 * x2 + w3 * x3)
            late = (w4 * x4 + w5 * x5) + (w6 * x6 + w7 * x7)
            sums[k] += early + late
            x0, x1, x2, x3, x4, x5, x6 = x1, x2, x3, x4, x5, x6, x7
    for j in range(grouped, len(weights)):
        weight, x = weights[j], values[j:]
        for k in range(len(sums)):
            sums[k] += weight * x[k]


def _solve_toeplitz(
    lags: Lanes, right: Lanes, solution: Lanes, error_filter: Lanes, zero: Any
) -> None:
    """Solve by Levinson's recursion. Where the matrix is singular, the solution stays shorter."""
    _fill(solution, zero)
    _fill(error_filter[: len(solution)], zero)
    error, error_filter[0] = lags[0], zero + 1
    for order in range(len(solution)):
        filter_misfit, misfit = zero, zero
        for j in range(order):
            filter_misfit += error_filter[j] * lags[order - j]
            misfit += solution[j] * lags[order - j]
        if order:
            reflection = -1 * filter_misfit / error
            error *= 1 - reflection * reflection
            for j in range(order // 2 + 1):
                first, last = error_filter[j], error_filter[order - j]
                error_filter[j] = first + reflection * last
                error_filter[order - j] = last + reflection * first
        is_sound = error > _SINGULAR * lags[0]
        error = error & is_sound  # so that it is never sound again
        step = (right[order] - misfit) / error
        for j in range(order + 1):
            solution[j] += step * error_filter[order - j] & is_sound


def _subtract(traces: Samples, predicted: Floats, filtered: Samples) -> None:
    for lane in range(len(traces)):
        trace, result, zeros = traces[lane], filtered[lane], 0
        for t in range(len(trace)):
            result[t] = trace[t] - predicted[t, lane]
        for t in range(len(trace)):
            zeros += trace[t] == 0
        for t in range(len(trace) if zeros else 0):
            if trace[t] == 0 and (
                t == 0 or t == len(trace) - 1 or not trace[t - 1] or not trace[t + 1]
            ):
                result[t] = 0
