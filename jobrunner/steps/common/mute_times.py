"""Keeping stored mute times with their samples, in steps that move the samples in time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jobrunner.log import Log
from jobrunner.traces.headers import Headers
from jobrunner.traces.scalars import nearest_whole, unscaled
from jobrunner.traces.stream import Stream
from jobrunner.traces.words import LARGEST_SHORT, SEGY_SLOTS, usual_name, word_name, word_type

ON_WORDS, OFF_WORDS = ("muts", "VPick1"), ("VPick2",)
_AFTER_OFF_WORD = "239:i2"


def words_of_mutes(
    stream: Stream, on_words: Sequence[str] = ON_WORDS, off_words: Sequence[str] = OFF_WORDS
) -> dict[str, int]:
    """Return those of the words that the stream has, each with the least time that it may take."""
    # A stored 0 means no mute, which an ON mute may become and an OFF mute may not.
    least_times = dict.fromkeys(on_words, 0) | dict.fromkeys(off_words, 1)
    return {
        word_name(word): least
        for word, least in least_times.items()
        if stream.sets(word) or (stream.holds(word) and word not in stream.layout.private)
    }


def move_times(
    headers: Headers, word: str, least: int, shifts_ms: NDArray[np.float64], log: Log
) -> Headers:
    """Return the headers with the mute times in one word shifted."""
    times = headers[word]
    moves = (times > 0) & np.isfinite(times) & (shifts_ms != 0)
    if word not in headers.changed and headers.layout.slot(word) == SEGY_SLOTS["VPick2"]:
        # These bytes are free for any use. Beside others that are not 0 they are half of a number.
        moves &= headers[_AFTER_OFF_WORD] == 0
    if not moves.any():
        return headers
    log.count(f"mute times moved in {usual_name(word)}", moves.sum())
    moved = np.maximum(times + unscaled(shifts_ms, headers.scalars(word)), least)
    if word_type(word) != "f4":
        moved = np.minimum(nearest_whole(moved), np.maximum(times, LARGEST_SHORT))
    store = headers.with_word if word in headers.changed else headers.with_stored
    return store(word, np.where(moves, moved, times))
