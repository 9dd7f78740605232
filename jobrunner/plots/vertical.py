"""What runs down a picture: time as a rule, but depth or frequency where the traces say so."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jobrunner.formats.registry import format_named
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.headers import Headers
from jobrunner.traces.stream import Stream
from jobrunner.wording import plural


@dataclass(frozen=True)
class Vertical:
    """Turns the ms of a stream's axis into the values that label the picture."""

    quantity: str = "time"
    unit: str = "ms"
    scale: float = 1.0
    shift: float = 0.0

    @classmethod
    def of(cls, stream: Stream, headers: Headers) -> Vertical:
        """Read the labels from the stream's domain, and from headers that state their axis."""
        if stream.domain not in ("depth", "frequency"):
            return cls()
        unit = "Hz" if stream.domain == "frequency" else stream.length_unit or ""
        stated = format_named(headers.layout.format).sample_axis(headers)
        if stated is None:
            return cls(stream.domain, unit)
        (first, step), as_read = stated, stream.origin.read_axis or stream.axis
        scale = step / as_read.interval_ms
        return cls(stream.domain, unit, scale, first - scale * as_read.delay_ms)

    @property
    def title(self) -> str:
        """The axis label, as in "time (ms)"."""
        return f"{self.quantity} ({self.unit})" if self.unit else self.quantity

    def at(self, times_ms: ArrayLike) -> NDArray[np.float64]:
        """Return the values at these times of the stream's axis."""
        return self.shift + self.scale * np.asarray(times_ms, np.float64)

    def describe(self, axis: TimeAxis) -> str:
        """Spell an axis in these values.

        >>> Vertical("depth", "m", 2, 1000).describe(TimeAxis(11, 2.5))
        '11 samples at 5 m, 1000 to 1050 m'
        """
        unit, (first, last) = f" {self.unit}".rstrip(), self.at([axis.delay_ms, axis.end_ms])
        step = self.scale * axis.interval_ms
        count = f"{axis.samples} {plural('sample', axis.samples)}"
        return f"{count} at {step:g}{unit}, {first:g} to {last:g}{unit}"
