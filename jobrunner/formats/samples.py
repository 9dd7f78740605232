"""The ways in which files store samples, and their conversion to and from float32."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jobrunner.formats.fields import Octets
from jobrunner.formats.ibm import decode_ibm, encode_ibm
from jobrunner.log import Log
from jobrunner.traces.arrays import Samples
from jobrunner.traces.slot import ByteOrder, order_mark


@dataclass(frozen=True)
class SampleFormat:
    """Says how one sample is stored."""

    code: int
    """As in SEG-Y's binary header."""
    name: str
    kind: str
    """NumPy's letter for the stored words."""
    size: int

    @property
    def is_integer(self) -> bool:
        """Whether the samples are whole numbers."""
        return "int" in self.name

    def __str__(self) -> str:
        return {"ibm": "IBM float", "ieee": "IEEE float"}.get(self.name, self.name)


IBM = SampleFormat(1, "ibm", "u", 4)
IEEE = SampleFormat(5, "ieee", "f", 4)
SAMPLE_FORMATS = {
    each.code: each
    for each in (
        IBM,
        SampleFormat(2, "int32", "i", 4),
        SampleFormat(3, "int16", "i", 2),
        IEEE,
        SampleFormat(6, "float64", "f", 8),
        SampleFormat(7, "int24", "i", 3),
        SampleFormat(8, "int8", "i", 1),
        SampleFormat(9, "int64", "i", 8),
        SampleFormat(10, "uint32", "u", 4),
        SampleFormat(11, "uint16", "u", 2),
        SampleFormat(12, "uint64", "u", 8),
        SampleFormat(15, "uint24", "u", 3),
        SampleFormat(16, "uint8", "u", 1),
    )
}
SAMPLE_FORMAT_OF_SIZE = {4: "ieee", 2: "int16", 1: "int8", 3: "int24", 8: "float64"}
"""The likeliest for each size, and the likeliest sizes first."""


def decode_samples(stored: Octets, format: SampleFormat, order: ByteOrder, log: Log) -> Samples:
    """Return float32 samples from a row of stored bytes for each trace."""
    words = _words(stored, format, order)
    samples = np.empty(words.shape, np.float32)

    def out_of_range(kind: str, flags: int) -> None:
        if kind == "overflow":
            log.warn(f"some {format} samples are too large for float32 and became infinite")
        else:
            log.warn(f"some {format} samples are under 1e-38, where float32 loses precision")

    with np.errstate(over="call", under="call", invalid="ignore", call=out_of_range):
        if format == IBM:
            decode_ibm(words, samples)
        else:
            np.copyto(samples, words, casting="unsafe")
    if format.size > 3 and format not in (IBM, IEEE) and _rounded(words, samples):
        log.warn(f"some {format} samples lose precision as float32, which holds 7 digits")
    return samples


def encode_samples(samples: Samples, out: Octets, format: SampleFormat, order: ByteOrder) -> bool:
    """Store as IEEE or IBM floats. False if there were NaNs or infinities that IBM's lack."""
    if format == IBM:
        return encode_ibm(np.ascontiguousarray(samples), _words(out, format, order))
    np.copyto(_words(out, format, order), samples)
    return True


def _words(stored: Octets, format: SampleFormat, order: ByteOrder) -> NDArray[Any]:
    if format.size != 3:
        return stored.view(f"{order_mark(order)}{format.kind}{format.size}")
    triples = stored.reshape(len(stored), -1, 3)
    padded = np.zeros((*triples.shape[:2], 4), np.uint8)
    padded[..., :3] = triples if order == "big" else triples[..., ::-1]
    return np.asarray(padded.view(f">{format.kind}4")[..., 0] >> 8)


def _rounded(words: NDArray[Any], samples: Samples) -> bool:
    with np.errstate(invalid="ignore"):
        return bool(np.any((samples.astype(words.dtype) != words) & ~np.isnan(samples)))
