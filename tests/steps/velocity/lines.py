"""Gathers over layered earths, made without synth so that they check it too."""

from pathlib import Path

import numpy as np

from jobrunner.cards.velocities import read_velocities
from jobrunner.text import Text


def ricker(times_ms, hz=30):
    squared = np.square(np.pi * hz / 1000 * times_ms)
    return (1 - 2 * squared) * np.exp(-np.minimum(squared, 50))


def rms_velocities(times_ms, interval_velocities):
    thicknesses = np.diff(times_ms, prepend=0)
    return np.sqrt(np.cumsum(np.square(interval_velocities) * thicknesses) / times_ms)


def gather(axis_ms, offsets, events, hz=30):
    """The events are each a time, a velocity and an amplitude."""
    x = 1000 * np.asarray(offsets)[:, None]
    return sum(size * ricker(axis_ms - np.hypot(t0, x / v), hz) for t0, v, size in events)


def functions_in(path):
    return read_velocities(Text.of(str(path), Path(path).read_text())).functions


def worst_error(path, times_ms, truth):
    """The largest error in a file of picks, as a fraction; `truth` gives a CDP's velocities."""
    return max(
        np.abs(np.interp(times_ms, each.times_ms, each.velocities) / truth(each.cdp) - 1).max()
        for each in functions_in(path)
    )


def write_with_delays(path, samples, delays_ms, interval_ms=4, **words):
    """An SU file whose traces each start at a time of their own."""
    places = {"cdp": (20, "<i4"), "offset": (36, "<i4"), "delrt": (108, "<i2")}
    places |= {"ns": (114, "<u2"), "dt": (116, "<u2"), "samples": (240, f"<{samples.shape[1]}f4")}
    offsets, formats = zip(*places.values(), strict=True)
    rows = np.zeros(len(samples), {"names": [*places], "offsets": offsets, "formats": formats})
    words |= {"delrt": delays_ms, "ns": samples.shape[1], "dt": 1000 * interval_ms}
    for name, values in (words | {"samples": samples}).items():
        rows[name] = values
    rows.tofile(path)
