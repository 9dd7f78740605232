"""Warnings for header words that are not in the unit which a job seems to take them for."""

from __future__ import annotations

from collections.abc import Collection

from jobrunner.log import Log
from jobrunner.traces.scalars import COORDINATE_SCALAR, SCALAR_OF
from jobrunner.traces.stream import Stream
from jobrunner.traces.words import QUANTITIES, QUANTITY_OF, usual_name


def warn_of_unscaled(stream: Stream, words: Collection[str], log: Log, target: str = "") -> None:
    """Warn of stored words whose scalar is not 1, unless the scalar is read too.

    `target` is the word that they go into. Words under one scalar need no conversion.
    """
    for word in words:
        scalar = stream.layout.scalar_of(word)
        if scalar in stream.origin.scalars_in_use - {*words, SCALAR_OF.get(target)}:
            way_out = f"; {QUANTITY_OF[word]} has it applied" if word in QUANTITY_OF else ""
            log.warn(f"{usual_name(word)} reads as stored, without its scalar {scalar}{way_out}")


def warn_of_stored_target(stream: Stream, word: str, heeded: Collection[str], log: Log) -> None:
    """Warn of setting a stored word whose scalar is not 1, unless that scalar is `heeded`."""
    scalar = stream.layout.scalar_of(word)
    if word in QUANTITY_OF and scalar in stream.origin.scalars_in_use - set(heeded):
        log.warn(
            f"{usual_name(word)} is set as stored, so its scalar {scalar} still applies; "
            f"{QUANTITY_OF[word]} takes real units"
        )


def warn_of_angles(stream: Stream, words: Collection[str], log: Log, target: str) -> None:
    """Warn if coordinates that are angles go into a word that is no coordinate."""
    reads_angles = stream.angular_coordinates and any(map(_is_coordinate, words))
    if reads_angles and not _is_coordinate(target):
        log.warn(
            f"{usual_name(target)} is computed from coordinates that are angles (counit), not "
            "lengths; geometry or lookup can set positions in m or ft"
        )


def _is_coordinate(word: str) -> bool:
    return SCALAR_OF.get(QUANTITIES.get(word, word)) == COORDINATE_SCALAR
