"""Storing the words that lie under a scalar, so that each keeps its meaning."""

from __future__ import annotations

import numpy as np

from jobrunner.errors import StartjobError
from jobrunner.formats.segy.scaling import (
    DIVIDING_SCALARS,
    MULTIPLYING_SCALARS,
    Scaled,
    choose_scalars,
)
from jobrunner.formats.writing.header_encoder import HeaderEncoder, map_hint
from jobrunner.log import Log
from jobrunner.traces.headers import DELAY_SHIFT, Column, Headers
from jobrunner.traces.record import Traces
from jobrunner.traces.scalars import GOVERNED_WORDS, TIME_SCALAR, is_scalar, scaled
from jobrunner.traces.slot import Slot
from jobrunner.traces.words import DEAD, QUANTITY_OF, describe

_FINEST_USP_INTERVAL_MS = 1e-6


class ScaledWords:
    """Restates the words under a scalar, in those groups that a step or the output disturbs."""

    def __init__(self, encoder: HeaderEncoder, *, retime: bool) -> None:
        self._encoder, self._retime = encoder, retime
        self._source, self._layout = encoder.source, encoder.layout

    def check_delay(self) -> None:
        """Refuse a time axis whose start the trace headers cannot state."""
        delays = {"delrt": np.array([self._encoder.stream.axis.delay_ms])}
        own, choices = np.zeros(1, np.int64), self._choices(TIME_SCALAR)
        if self._retime:
            self._require_delays(delays, choose_scalars(delays, self._layout.slots, own, choices))

    def words(self, traces: Traces, log: Log) -> dict[str, Column]:
        """Return the words to store, with their scalars."""
        words: dict[str, Column] = {}
        for scalar, governed in GOVERNED_WORDS.items():
            headers = traces.headers
            quantities = any(QUANTITY_OF.get(word) in headers.changed for word in governed)
            if quantities or (scalar == TIME_SCALAR and self._disturbs_times(headers)):
                words |= self._group(scalar, traces, log)
        return words

    def _disturbs_times(self, headers: Headers) -> bool:
        is_set = any(word in headers.changed for word in GOVERNED_WORDS[TIME_SCALAR])
        in_force = TIME_SCALAR in self._source.scalars
        return self._retime or DELAY_SHIFT in headers.implied or (is_set and in_force)

    def _group(self, scalar: str, traces: Traces, log: Log) -> dict[str, Column]:
        headers, slots = traces.headers, self._slots(scalar, traces.headers)
        values = {word: headers.real(word) for word in slots}
        if scalar == TIME_SCALAR and "delrt" not in headers.changed:
            delays = self._encoder.stream.axis.delay_ms + traces.delay_shifts_ms
            restated = self._retime | (~headers.dead & (DELAY_SHIFT in headers.implied))
            values["delrt"] = np.where(restated, delays, values["delrt"])
        found = choose_scalars(values, slots, self._own(scalar, headers), self._choices(scalar))
        if scalar == TIME_SCALAR:
            self._require_delays(values, found)
        for word, rounded in found.rounded.items():
            self._report_rounding(word, found.scalars[rounded], log)
        words = found.words
        if "StaCor" in words and not self._source.numbered_bytes:
            words["StaCor"] = np.where(headers.dead, 0, words["StaCor"])
        elif "StaCor" in words:
            # Some files mark a dead trace by this value, as USP does.
            marked = headers.dead & (headers.stored("StaCor") == DEAD)
            words["StaCor"] = np.where(marked, DEAD, words["StaCor"])
        is_users = scalar in headers.changed and scalar not in self._source.scalars
        if (scalar in self._layout.scalars or self._retime) and not is_users:
            words[scalar] = found.scalars
        return words

    def _slots(self, scalar: str, headers: Headers) -> dict[str, Slot]:
        """The output's places for the scalar's words, less those that hold something else."""
        layout, foreign = self._layout, self._source.private
        return {
            word: layout.slots[word]
            for word in GOVERNED_WORDS[scalar]
            if word not in layout.private | self._encoder.dropped
            and (word not in foreign or {word, QUANTITY_OF.get(word)} & set(headers.changed))
        }

    def _own(self, scalar: str, headers: Headers) -> Column:
        if scalar not in self._source.scalars & self._layout.scalars:
            return np.full(len(headers), int(scalar != TIME_SCALAR))
        own = headers[scalar]
        return np.where(is_scalar(own), own, 0) if self._retime or scalar != TIME_SCALAR else own

    def _choices(self, scalar: str) -> tuple[int, ...]:
        if scalar not in self._layout.scalars or scalar in self._layout.private:
            return (0,)
        return (int(scalar != TIME_SCALAR), *DIVIDING_SCALARS, *MULTIPLYING_SCALARS)

    def _report_rounding(self, word: str, scalars: Column, log: Log) -> None:
        name = QUANTITY_OF.get(word) or describe(word)
        if np.any(scalars >= -1):
            log.warn(f"{self._encoder.title} cannot hold {name} exactly, so it is rounded")
        if np.any(scalars < -1):
            log.note(f"{name} is rounded to the finest unit that its scalar leaves room for")

    def _require_delays(self, values: dict[str, Column], found: Scaled) -> None:
        slot = self._layout.slots["delrt"]
        # Radar samples are so close that a delay can be far off and still pass for whole.
        errors = abs(scaled(found.words["delrt"], found.scalars) - values["delrt"])
        is_off = found.rounded["delrt"] | (errors > self._encoder.stream.axis.interval_ms / 100)
        unfit = np.flatnonzero(is_off | ~slot.fits(found.words["delrt"]))
        if not len(unfit):
            return
        times = {word: float(real[unfit[0]]) for word, real in values.items()}
        delay_ms, longest = times["delrt"], max(times, key=lambda word: abs(times[word]))
        holds, way_out = "whole ms up to 32767", ""
        if self._encoder.stream.axis.interval_ms >= _FINEST_USP_INTERVAL_MS:
            way_out = "write USP instead, or "
        if TIME_SCALAR in self._layout.scalars:
            holds = "up to 32767 times a power of ten"
            if longest != "delrt":
                holds += f", and shares that power with {describe(longest)}, {times[longest]:g} ms"
                way_out = f"leave that word out with write's {map_hint(longest, 'none')}, or "
        raise StartjobError(
            f"{self._encoder.title} cannot hold a delay of {delay_ms:.9g} ms: its word (delrt) "
            f"takes {holds}; {way_out}start the traces at a rounder time"
        )
