"""What a writer must know of the records, to state them truly."""

from __future__ import annotations

import numpy as np

from jobrunner.traces.stream import Outline, Stream
from jobrunner.traces.words import QUANTITIES, word_type


def records_changed(stream: Stream) -> bool:
    """Tell whether the records may differ from those that the input's headers describe."""
    if not stream.reshaped or stream.regrouping:
        return stream.reshaped
    if stream.outline is stream.origin.outline:
        return False
    now, before = stream.outline.sizes(), stream.origin.outline.sizes()
    return now is None or before is None or not np.array_equal(now, before)


def record_size(outline: Outline) -> int:
    """Return the size that all records have, or 0 if they differ or only the run can tell."""
    sizes = outline.sizes()
    return int(sizes[0]) if sizes is not None and len(sizes) and np.ptp(sizes) == 0 else 0


def key_may_be_rounded(stream: Stream, key: str) -> bool:
    """Tell whether two records' keys might become one value in a file."""
    has_fractions = word_type(key) == "f4" or key == "DstSgn"
    return has_fractions and stream.sets(QUANTITIES.get(key, key))
