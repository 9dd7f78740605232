"""Wiener prediction-error filtering on arrays.

With r the autocorrelation of a trace's design window, the prediction filter w solves

    Σj w[j] r[|i − j|] = r[gap + i],    i and j from 0 to last_lag − gap,

after r[0] has been raised by the white noise. The output is x[t] − Σj w[j] x[t − gap − j].
All sums are in float64.
"""

from __future__ import annotations

import numpy as np

from jobrunner.dsp.compiled import Kernel
from jobrunner.traces.arrays import Floats, Numbers, Samples

_GROUP = 8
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
    room = length + last_lag
    _filter_traces(
        np.ascontiguousarray(samples),
        np.ascontiguousarray(windows),
        gap,
        last_lag,
        float(white),
        np.zeros((6, room)),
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
    work: Floats,
    filtered: Samples,
    powers: Floats,
) -> None:
    length, taps = samples.shape[1], last_lag - gap + 1
    padded, design, lags, operator, error_filter = work[0], work[1], work[2], work[3], work[4]
    values, predicted = padded[last_lag:], work[5]
    for n in range(len(samples)):
        trace, start, size = samples[n], windows[n, 0], windows[n, 1] - windows[n, 0]
        for t in range(length):
            values[t] = trace[t] if abs(trace[t]) < np.inf else 0.0
        _copy_and_pad(values[start : start + size], design)
        _correlate(design[:size], design, lags[: last_lag + 1])
        powers[n] = lags[0]
        lags[0] *= 1 + white
        _solve_toeplitz(lags, lags[gap:], operator[:taps], error_filter)
        # A convolution is a correlation with the operator reversed.
        for j in range(taps // 2):
            operator[j], operator[taps - 1 - j] = operator[taps - 1 - j], operator[j]
        _correlate(operator[:taps], padded, predicted[:length])
        _subtract(trace, predicted, filtered[n])


def _copy_and_pad(values: Floats, target: Floats) -> None:
    rest = target[len(values) :]
    for t in range(len(values)):
        target[t] = values[t]
    for t in range(len(rest)):
        rest[t] = 0


def _correlate(weights: Floats, values: Floats, sums: Floats) -> None:
    """Set sums[k] to Σj weights[j] values[j + k].

    The inner loops run over k, where no sum waits for another, so that they fill vector registers.
    """
    for k in range(len(sums)):
        sums[k] = 0
    grouped = len(weights) - len(weights) % _GROUP
    for j in range(0, grouped, _GROUP):
        w, x = weights[j:], values[j:]
        w0, w1, w2, w3, w4, w5, w6, w7 = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
        for k in range(len(sums)):
            early = (w0 * x[k] + w1 * x[k + 1]) + (w2 * x[k + 2] + w3 * x[k + 3])
            late = (w4 * x[k + 4] + w5 * x[k + 5]) + (w6 * x[k + 6] + w7 * x[k + 7])
            sums[k] += early + late
    for j in range(grouped, len(weights)):
        weight, x = weights[j], values[j:]
        for k in range(len(sums)):
            sums[k] += weight * x[k]


def _solve_toeplitz(lags: Floats, right: Floats, solution: Floats, error_filter: Floats) -> None:
    """Solve by Levinson's recursion. Where the matrix is singular, the solution stays shorter."""
    for j in range(len(solution)):
        solution[j], error_filter[j] = 0.0, 0.0
    error, error_filter[0] = lags[0], 1.0
    for order in range(len(solution)):
        filter_misfit, misfit = 0.0, 0.0
        for j in range(order):
            filter_misfit += error_filter[j] * lags[order - j]
            misfit += solution[j] * lags[order - j]
        if order:
            reflection = -filter_misfit / error
            error *= 1 - reflection * reflection
            for j in range(order // 2 + 1):
                first, last = error_filter[j], error_filter[order - j]
                error_filter[j] = first + reflection * last
                error_filter[order - j] = last + reflection * first
        if not error > _SINGULAR * lags[0]:
            return
        step = (right[order] - misfit) / error
        for j in range(order + 1):
            solution[j] += step * error_filter[order - j]


def _subtract(trace: Samples, predicted: Floats, filtered: Samples) -> None:
    zeros = 0
    for t in range(len(trace)):
        filtered[t] = trace[t] - predicted[t]
        zeros += trace[t] == 0
    for t in range(len(trace) if zeros else 0):
        if trace[t] == 0 and (
            t == 0 or t == len(trace) - 1 or not trace[t - 1] or not trace[t + 1]
        ):
            filtered[t] = 0
