"""The fan filter, on plain arrays of traces by samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.arrays import Floats

_ON_GRID = 0.06
"""In spacings. Offsets that were rounded to whole numbers still count as even."""
_SAME_PLACE = 0.3
"""In spacings. Closer traces are averaged, since a spline through both would swing wildly."""


@dataclass(frozen=True)
class RejectedFan:
    """Holds the apparent velocities to reject, whichever way they dip."""

    slow: float
    fast: float
    taper: float
    """The soft edges reach from `fast` to this many times it, and from `slow` to it over this."""

    def shares(self, wavenumbers: Floats, hertz: Floats) -> Floats:
        """Compute the share rejected at each wavenumber and frequency: 1 in the fan, 0 far out.

        >>> fan = RejectedFan(300, 1000, 1.5)
        >>> fan.shares(np.array([0.01]), np.array([2, 3, 12.5, 15])).round(3)
        array([[0. , 1. , 0.5, 0. ]])
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            velocities = np.nan_to_num(hertz / np.abs(wavenumbers)[:, None], nan=np.inf)
        corners = [self.slow / self.taper, self.slow, self.fast, self.fast * self.taper]
        ramp = np.interp(velocities, corners, [self.slow == 0, 1, 1, 0])
        return np.asarray(np.square(np.sin(np.pi / 2 * ramp)))

    def rejected(
        self,
        samples: Floats,
        positions: Floats,
        starts_ms: Floats,
        interval_ms: float,
        spacing: float,
    ) -> Floats:
        """Give the part of the traces that lies in the fan. Their positions must ascend.

        Zeros pad the time axis to twice its length. The line is mirrored at both ends, by a cosine
        transform, so that a level event keeps its amplitude up to the last trace. Uneven traces
        are interpolated to about `spacing`, and only what is rejected is interpolated back.
        """
        from scipy import fft
        from scipy.interpolate import CubicSpline

        late_ms = starts_ms - starts_ms.min()
        length = fft.next_fast_len(
            2 * samples.shape[1] + int(late_ms.max() / interval_ms), real=True
        )
        hertz = fft.rfftfreq(length, interval_ms / 1000)
        turns = (
            np.exp(-2j * np.pi * np.outer(late_ms / 1000, hertz)) if late_ms.any() else np.ones(1)
        )
        spectra = fft.rfft(samples, length) * turns

        cells = max(round((positions[-1] - positions[0]) / spacing), 1)
        grid, step = np.linspace(positions[0], positions[-1], cells + 1, retstep=True)
        even = len(grid) == len(positions) and np.abs(grid - positions).max() < _ON_GRID * step
        if not even:
            spectra = CubicSpline(*_merged(positions, spectra, spacing), bc_type="clamped")(grid)
        shares = self.shares(np.arange(len(grid)) / (2 * len(grid) * step), hertz)
        spectra = fft.idct(fft.dct(spectra, axis=0) * shares, axis=0)
        if not even:
            spectra = CubicSpline(grid, spectra, bc_type="clamped")(positions)
        return np.asarray(fft.irfft(spectra * turns.conj(), length)[:, : samples.shape[1]])


def _merged(
    positions: Floats, spectra: NDArray[np.complex128], spacing: float
) -> tuple[Floats, NDArray[np.complex128]]:
    starts = [0]
    for row, position in enumerate(positions):
        if position - positions[starts[-1]] >= _SAME_PLACE * spacing:
            starts.append(row)
    counts = np.diff(starts, append=len(positions))
    places = np.add.reduceat(positions, starts) / counts
    return places, np.asarray(np.add.reduceat(spectra, starts) / counts[:, None], np.complex128)
