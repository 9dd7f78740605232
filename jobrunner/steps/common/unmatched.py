"""What becomes of a trace that a user's table or cards say nothing of."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream

Missing = Literal["error", "keep", "kill"]

_MATCHED = "traces matched"


def stream_after(missing: Missing, stream: Stream) -> Stream:
    """Return the stream after a step that may kill unmatched traces."""
    return stream.setting("StaCor") if missing == "kill" else stream


def settle_unmatched(
    missing: Missing,
    traces: Traces,
    matched: NDArray[np.bool_],
    explain: Callable[[int], str],
    log: Log,
) -> Traces:
    """Refuse, keep or kill the live traces with no match. `explain` says what a row lacks."""
    unmatched = traces.live & ~matched
    if missing == "error" and unmatched.any():
        row = int(unmatched.argmax())
        way_out = "to let such traces pass, give missing: keep or missing: kill"
        raise ParameterError((), f"{traces.describe(row)}: {explain(row)}; {way_out}")
    log.count(_MATCHED, matched.sum())
    if unmatched.any():
        done = "killed" if missing == "kill" else "left as they were"
        log.count(f"live traces with no match, {done}", unmatched.sum())
    return traces.with_killed(unmatched) if missing == "kill" else traces


def warn_if_none_matched(log: Log) -> None:
    """Warn at the end of a run in which the step set nothing."""
    if not log.counts.get(_MATCHED):
        log.warn("no trace was matched; compare the file with what `startjob headers` lists")
