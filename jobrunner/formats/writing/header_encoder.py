"""What turning headers into an output's bytes has in common in every format."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from jobrunner.errors import Problem, StartjobError
from jobrunner.formats.fields import Octets
from jobrunner.formats.options import NONE, WriteOptions, mapped_slots, parse_map
from jobrunner.formats.registry import format_named
from jobrunner.log import Log
from jobrunner.traces.headers import Column, Headers
from jobrunner.traces.layout import Layout
from jobrunner.traces.record import Traces
from jobrunner.traces.scalars import nearest_whole
from jobrunner.traces.slot import Slot
from jobrunner.traces.stream import Stream
from jobrunner.traces.words import QUANTITIES, describe, is_own, unknown_word_message, word_name


class HeaderEncoder(ABC):
    """Stores the words that steps set over the bytes that came in, or converts them all."""

    def __init__(self, stream: Stream, layout: Layout, options: WriteOptions, name: str) -> None:
        """`layout` is the output's, before the words of `options.map` are placed."""
        entries = {word_name(w): at for w, at in parse_map(options.map, own_words=True).items()}
        self.stream, self.source, self._name = stream, stream.layout, name
        self.dropped = {word for word, place in entries.items() if place == NONE}
        self._asked_for = set(entries)
        self.mapped = mapped_slots(entries) if layout.numbered_bytes else {}
        self.layout = layout.with_map(self.mapped)
        self.title = format_named(layout.format).title
        self.converts = self.source.numbered_bytes != layout.numbered_bytes

    def check(self, log: Log) -> None:
        """Refuse a word that a step sets and the output cannot hold. Own words need no place."""
        stored = {QUANTITIES.get(word, word) for word in self.stream.set_words} - self.dropped
        problems = [
            Problem(message, field=("map",))
            for word in sorted(stored)
            if not is_own(word) and (message := self._why_not_held(word))
        ]
        if problems:
            raise StartjobError(*problems)
        if left := sorted(filter(is_own, stored - set(self.mapped))):
            say = log.warn if self._asked_for & set(left) else log.note
            say(f"the job's own words are not written: {', '.join(left)}; {self._own_hint()}")

    def encode(self, traces: Traces, out: Octets, log: Log) -> set[str]:
        """Fill `out`, and return the words that were in use but had no place there."""
        traces = traces.with_headers(self._with_whole_offsets(traces.headers, log))
        words, lost = self._words(traces, out, log)
        words |= self._own_words(traces.headers, log)
        misfits: list[str] = []
        for word, values in words.items():
            if word in self.dropped:
                continue
            slots = self._slots(word)
            if not slots and values.any():
                lost.add(word)
            for slot in slots:
                if (fits := slot.fits(values)).all():
                    slot.write(out, self.layout.byte_order, values)
                else:
                    row = int(fits.argmin())
                    misfits.append(self._misfit(word, slot, values[row], _trace(traces, row)))
        if misfits:
            raise StartjobError(*misfits)
        return lost - self.dropped

    @abstractmethod
    def _words(self, traces: Traces, out: Octets, log: Log) -> tuple[dict[str, Column], set[str]]:
        """Start `out`, and return the words to store over it, in order, and those that are lost."""

    @abstractmethod
    def _why_not_held(self, word: str) -> str | None:
        """Explain why the output cannot take a stored word that a step sets, if it cannot."""

    @abstractmethod
    def _wider_hint(self, word: str) -> str:
        """Say how to make room for a value that is too large."""

    @abstractmethod
    def _own_hint(self) -> str:
        """Say how to get an own word into the file."""

    def _slots(self, word: str) -> list[Slot]:
        return [slot] if (slot := self.layout.slot(word)) else []

    def _clear_dropped(self, out: Octets) -> None:
        for word in self.dropped:
            if slot := self.layout.slot(word):
                out[:, slot.span] = 0

    def _with_whole_offsets(self, headers: Headers, log: Log) -> Headers:
        offsets, slot = headers.changed.get("DstSgn"), self.layout.slots["DstSgn"]
        if offsets is None or offsets.dtype.kind != "f" or slot.is_float:
            return headers
        whole = nearest_whole(offsets)
        if np.any(abs(whole - offsets) > 1e-6) and "DstSgn" not in self.dropped:
            log.warn(f"{self.title} holds whole offsets, so their fractions are rounded")
        return replace(headers, changed={**headers.changed, "DstSgn": whole.astype(np.int64)})

    def _own_words(self, headers: Headers, log: Log) -> dict[str, Column]:
        for word in filter(is_own, headers.changed):
            if word not in self.stream.set_words:
                log.warn(f"a word is not written: {unknown_word_message(word)}")
        words = {word: headers[word] for word in self.mapped if is_own(word)}
        for word, values in words.items():
            slot = self.mapped[word]
            words[word] = values if slot.is_float else nearest_whole(values)
            if np.any(abs(words[word] - values) > 1e-6):
                log.warn(f"{word} is rounded at {slot}; {self._wider_hint(word)}")
            elif slot.is_float and np.any(abs(values) > 2**24):
                log.warn(f"{word} keeps only 7 digits as a float; map it to {slot.offset + 1}:i4")
        return words

    def _misfit(self, word: str, slot: Slot, value: float, trace: str) -> str:
        low, high = slot.limits
        return (
            f'cannot write "{self._name}": {describe(word)} is {value:.10g} in {trace}, and its '
            f"{self.title} word holds {low:.10g} to {high:.10g}; {self._wider_hint(word)}, "
            f"or leave it out with {map_hint(word, NONE)}"
        )


def stored_words_set(headers: Headers) -> dict[str, Column]:
    """Return the words that steps have set, less the quantities and the job's own."""
    changed = headers.changed.items()
    return {word: values for word, values in changed if word not in QUANTITIES and not is_own(word)}


def map_hint(word: str, place: str, flag: str = "--map ") -> str:
    """Spell a map entry both ways. --map holds for the input too, and --write.map does not."""
    return f"map: {{{word}: {place}}} ({flag}{word}={place})"


def axis_word_refusal(word: str) -> str | None:
    """Explain why a step may not set a word that follows the samples, if it is one."""
    if word not in ("ns", "dt"):
        return None
    return (
        f"a step sets {word}, which must follow the time axis; change that with window, "
        "or with read's interval_ms (--interval_ms)"
    )


def _trace(traces: Traces, row: int) -> str:
    return f"trace {traces.trace_numbers[row]} of record {traces.record_numbers[row]}"
