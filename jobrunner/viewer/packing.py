"""Packs a record for the page: its samples as 16-bit floats in base 64, its headers as JSON."""

from __future__ import annotations

import base64
import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jobrunner.plots.section import finite_or_nan
from jobrunner.traces.arrays import Samples
from jobrunner.traces.headers import Column, Headers
from jobrunner.traces.record import Traces
from jobrunner.traces.words import QUANTITY_OF, usual_name

BYTES_PER_SAMPLE = 2 * 4 / 3
_MARKUP_BYTES = 100
# With its peak just under 2**15, a trace keeps three digits down to 2**-29 of that peak.
_PEAK_EXPONENT = 15
_FIRST_WORDS = ("PrRcNm", "PrTrNm", "cdp", "DstSgn")


@dataclass(frozen=True)
class PackedRecord:
    """Holds a record as the page's script reads it (`Gather` in gather.js)."""

    facts: dict[str, Any]
    samples: str
    size: int
    """The bytes that it adds to the page."""
    headers: Headers


def pack(traces: Traces, stride: int) -> PackedRecord:
    """Pack traces that are every `stride`-th of one record. Dead traces become NaN."""
    headers = traces.headers
    samples = finite_or_nan(traces.samples)
    samples[headers.dead] = np.nan
    halves, exponents = half_floats(samples)
    kinds = np.where(headers.dead, "dead", np.where(headers.auxiliary, "auxiliary", "live"))
    facts = {
        "number": int(traces.record_numbers[0]),
        "count": len(traces),
        "stride": stride,
        "exponents": exponents.tolist(),
        "shifts": _compact(traces.delay_shifts_ms),
        "kinds": _compact(kinds),
        "words": {name: _compact(values) for name, values in _words(headers).items()},
    }
    text = base64.b64encode(halves.tobytes()).decode()
    return PackedRecord(facts, text, len(text) + len(as_json(facts)) + _MARKUP_BYTES, headers)


def half_floats(samples: Samples) -> tuple[NDArray[np.float16], NDArray[np.int32]]:
    """Return little-endian 16-bit floats, and the power of two that restores each trace."""
    exponents = np.frexp(np.abs(np.nan_to_num(samples)).max(axis=1))[1] - _PEAK_EXPONENT
    return np.ldexp(samples, -exponents[:, None]).astype("<f2"), exponents


def as_json(value: object) -> str:
    """Return JSON that cannot end the script element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _words(headers: Headers) -> dict[str, Column]:
    """Return the words that are not all 0, by the names that a job can use for them."""
    stored = [word for word in headers if word not in headers.layout.private]
    names = [QUANTITY_OF.get(word, word) for word in (*_FIRST_WORDS, *stored, "RecNum", "TrcNum")]
    columns = {usual_name(name): headers[name] for name in names}
    return {name: values for name, values in columns.items() if values.any()}


def _compact(values: Column) -> object:
    """Return the one value that all traces share, or else the list."""
    listed = values.tolist()
    if values.dtype.kind == "f":
        listed = [value if math.isfinite(value) else str(value) for value in listed]
    return listed[0] if listed.count(listed[0]) == len(listed) else listed
