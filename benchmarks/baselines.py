"""The scripts that a capable segyio and SciPy user would write for the benchmark's jobs.

Run as ``python -m benchmarks.baselines NAME INPUT OUTPUT``. Each copies the file and then rewrites
it a record at a time, which is segyio's quickest way to keep the headers. Each imports only what
it needs, since start-up is timed too. The tests check that they compute what the jobs do.
"""

import shutil
import sys
from itertools import pairwise

import numpy as np
import segyio
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks import jobs

FIELD = segyio.TraceField


def records(source, target):
    """The open copy, and for each record its rows and samples."""
    shutil.copyfile(source, target)
    with segyio.open(target, "r+", ignore_geometry=True) as file:
        keys = file.attributes(FIELD.FieldRecord)[:]
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(keys)) + 1), len(keys)]):
            rows = slice(int(start), int(stop))
            yield file, rows, file.trace.raw[rows]


def set_word(file, rows, field, values):
    for index, value in zip(range(rows.start, rows.stop), values.tolist(), strict=True):
        file.header[index][field] = value


def muted(file, rows, data):
    offsets = np.abs(file.attributes(FIELD.offset)[rows])
    times = (jobs.MUTE["time_ms"] + 1000 * offsets / jobs.MUTE["velocity"]).astype(np.float32)
    data *= np.clip((file.samples.astype(np.float32) - times[:, None]) / 10, 0, 1)
    set_word(file, rows, FIELD.MuteTimeEND, np.rint(times).astype(int))
    return data


def mute(source, target):
    for file, rows, data in records(source, target):
        file.trace[rows] = muted(file, rows, data)


def mute_filter_agc(source, target):
    from scipy import fft
    from scipy.ndimage import uniform_filter1d

    for file, rows, data in records(source, target):
        count, interval = data.shape[1], file.samples[1] - file.samples[0]
        length = fft.next_fast_len(count + 250, real=True)
        slopes = np.interp(fft.rfftfreq(length, interval / 1000), jobs.CORNERS_HZ, [0, 1, 1, 0])
        spectra = fft.rfft(muted(file, rows, data), length)
        spectra *= np.sin(np.pi / 2 * slopes, dtype=np.float32) ** 2
        data = fft.irfft(spectra, length)[:, :count]
        power = uniform_filter1d(data * data, int(jobs.AGC_MS / interval) + 1)
        file.trace[rows] = data / np.sqrt(np.maximum(power, 1e-30))


def stat3d(source, target):
    from scipy.ndimage import uniform_filter

    smooth = uniform_filter(segyio.tools.cube(source), size=7)
    shutil.copyfile(source, target)
    with segyio.open(target, "r+", ignore_geometry=True) as file:
        file.trace[:] = smooth.reshape(-1, smooth.shape[-1])


def eign(source, target):
    block, cover = (3, 8), None
    for file, rows, data in records(source, target):
        region = data[:, : data.shape[1] // 2]
        windows = sliding_window_view(region, block)
        blocks = windows.reshape(-1, block[0] * block[1])
        exact = blocks.astype(np.float64)
        vectors = np.linalg.eigh(exact.T @ exact)[1][:, -jobs.EIGN_VECTORS :].astype(np.float32)
        estimates = (vectors @ (vectors.T @ blocks.T)).reshape(*block, *windows.shape[:2])
        if cover is None:
            cover = overlap_add(np.ones_like(estimates), region)
        region -= overlap_add(estimates, region) / cover
        file.trace[rows] = data


def overlap_add(estimates, region):
    total, (traces, samples) = np.zeros_like(region), estimates.shape[2:]
    for trace, sample in np.ndindex(estimates.shape[:2]):
        total[trace : trace + traces, sample : sample + samples] += estimates[trace, sample]
    return total


def hthresh(source, target):
    for file, rows, data in records(source, target):
        counts, edges = np.histogram(data[data > 0], 2500, (data.min(), data.max()))
        running = np.cumsum(counts)
        threshold = np.float32(edges[np.searchsorted(running, 0.9725 * running[-1]) + 1])
        set_word(file, rows, FIELD.UnassignedInt1, np.full(len(data), threshold.view(np.int32)))


def response(source, target):
    from scipy.signal import hilbert

    for file, rows, data in records(source, target):
        analytic = hilbert(data)
        envelope = np.abs(analytic)
        seconds = float(file.samples[1] - file.samples[0]) / 1000
        frequency = np.gradient(np.unwrap(np.angle(analytic)), axis=1) / (2 * np.pi * seconds)
        rising = np.diff(envelope) > 0
        is_start = np.zeros(data.shape, bool)
        is_start[:, 0], is_start[:, 1:-1] = True, rising[:, 1:] & ~rising[:, :-1]
        starts, flat = np.flatnonzero(is_start), envelope.ravel()
        lengths = np.diff(starts, append=flat.size)
        heights = np.maximum.reduceat(flat, starts)
        at_peak = np.flatnonzero(flat == np.repeat(heights, lengths))
        values = frequency.ravel()[at_peak[np.searchsorted(at_peak, starts)]]
        values[heights <= 0.15 * envelope.max(axis=1)[starts // data.shape[1]]] = 0
        file.trace[rows] = np.repeat(values, lengths).reshape(data.shape).astype(np.float32)


SCRIPTS = {f.__name__: f for f in (mute, mute_filter_agc, stat3d, eign, hthresh, response)}

if __name__ == "__main__":
    SCRIPTS[sys.argv[1]](*sys.argv[2:])
