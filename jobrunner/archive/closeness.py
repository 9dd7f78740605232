"""Measures how near an output is to the archived one, where their bytes differ."""

from __future__ import annotations

import math
import re
from pathlib import Path

from jobrunner.archive.sketch import Sketch, block_differences, block_traces
from jobrunner.files.input import Input
from jobrunner.formats.compare import compare_files
from jobrunner.formats.reader import open_traces
from jobrunner.text import read_bytes

_FRACTION = re.compile(rb"(-?[0-9]{1,20}(?:\.[0-9]+(?:[eE][-+]?[0-9]+)?|[eE][-+]?[0-9]+))")
"""Whole numbers do not match: counts and labels do not round."""

Closeness = tuple[bool, str]
"""Whether it is within the tolerance, and what was found."""


def of_traces(then: Path, now: Path, tolerance: float) -> Closeness:
    """Compare two trace files: headers exactly, and samples to `tolerance` of the peak."""
    with Input(then, then.name, hashing=False) as old, Input(now, now.name, hashing=False) as new:
        files = open_traces(old), open_traces(new)
        if len({(file.facts.file_header, file.facts.framing) for file in files}) > 1:
            return False, "the file header differs"
        found = compare_files(*files, tolerance)
    if found.geometry or found.words:
        return False, next(
            line for line in found.lines() if not line.startswith(("samples t", " "))
        )
    if found.largest is None:
        return True, "every sample has the same value"
    place = f"record {found.largest.record}, trace {found.largest.trace}"
    share = f"{found.relative_difference:.2g} of the peak"
    return found.agrees, f"samples differ by up to {share} ({place})"


def of_sketches(then: Sketch, now: Sketch, tolerance: float) -> Closeness:
    """Compare two sketches: headers exactly, and each block to `tolerance` of its rms."""
    shapes = [(each.traces, each.samples, len(each.blocks)) for each in (then, now)]
    if shapes[0] != shapes[1]:
        return False, (
            f"it has {now.traces} traces of {now.samples} samples, "
            f"in place of {then.traces} of {then.samples}"
        )
    if then.headers_sha256 != now.headers_sha256:
        return False, "its headers differ"
    if then.non_finite_sha256 != now.non_finite_sha256:
        return False, "its NaN or infinite samples differ"
    differences = block_differences(then, now)
    worst, size = int(differences.argmax()), block_traces(now.traces)
    place = f"traces {worst * size + 1} to {min((worst + 1) * size, now.traces)}"
    share = f"about {differences[worst]:.1g} of the rms"
    is_close = bool(differences[worst] <= tolerance)
    return is_close, f"by its sketch, off by {share} at worst ({place})"


def of_texts(then: Path, now: Path, tolerance: float) -> Closeness:
    """Compare two texts: words exactly, and numbers to `tolerance` of their line's largest."""
    old, new = (read_bytes(path, path.name).splitlines() for path in (then, now))
    if len(old) != len(new):
        return False, f"it has {len(new)} lines in place of {len(old)}"
    differences = [_line_difference(*lines) for lines in zip(old, new, strict=True)]
    worst = max(differences, default=0.0)
    line = f"line {differences.index(worst) + 1}" if differences else ""
    if worst == math.inf:
        return False, f"{line} differs"
    return worst <= tolerance, f"numbers differ by up to {worst:.2g} of the largest in {line}"


def _line_difference(old: bytes, new: bytes) -> float:
    if old == new:
        return 0.0
    parts = _FRACTION.split(old), _FRACTION.split(new)
    if parts[0][::2] != parts[1][::2]:
        return math.inf
    a, b = ([float(number) for number in each[1::2]] for each in parts)
    largest = max(map(abs, a + b))
    if largest == math.inf:
        return math.inf
    return max(abs(x - y) for x, y in zip(a, b, strict=True)) / (largest or 1)
