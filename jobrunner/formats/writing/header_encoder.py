"""Turning the headers of a stream into the header bytes of an output."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jobrunner.errors import Problem, StartjobError
from jobrunner.formats.conversion import ABSORBED_BY_USP, Converted, from_usp, to_usp
from jobrunner.formats.fields import Misfit, Octets, field_view, fields, store, swapping
from jobrunner.formats.framing import Framing
from jobrunner.formats.options import NONE, WriteOptions, mapped_slots, parse_map
from jobrunner.formats.segy.file_header import SegyHeader, short_or_zero
from jobrunner.formats.times import delay_words
from jobrunner.log import Log
from jobrunner.traces.headers import DELAY_SHIFT, Column, Headers
from jobrunner.traces.layout import FORMAT_NAMES, Layout
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream
from jobrunner.traces.words import DEAD, DEAD_TRACE_ID, LIVE_TRACE_ID, SEGY_SLOTS, Slot, describe


class HeaderEncoder:
    """Within a format bytes pass as they came, under the words that steps set."""

    def __init__(
        self, stream: Stream, framing: Framing, options: WriteOptions, name: str, *, retime: bool
    ) -> None:
        """With `retime`, the words that describe the time axis are written afresh."""
        entries = parse_map(options.map)
        self._stream, self._name, self._retime = stream, name, retime
        self._source = source = stream.layout
        self.dropped = {word for word, place in entries.items() if place == NONE}
        self._mapped = mapped_slots(entries)
        self.layout = _output_layout(source, framing).with_map(self._mapped)
        self._converts = (source.format == "usp") != (framing.format.name == "usp")
        self._is_new = stream.origin.axis is None
        self._label: str | None = "PrRcNm"
        if self._converts and source.format == "usp" and "RecNum" not in stream.set_words:
            self._label = "PrRcNm" if "RecNum" in self._mapped else stream.origin.record_label()
        self._cleared = {}
        if (source.format, framing.format.name) == ("su", "segy"):
            self._cleared = {word: slot for word, slot in fields("su") if word in source.private}
        self._swapping = None
        if not self._converts and source.byte_order != self.layout.byte_order:
            self._swapping = swapping(source)
        self._check_set_words()

    def encode(self, traces: Traces, out: Octets, log: Log) -> set[str]:
        """Fill `out`, and return the words that were in use but had no place there."""
        headers = traces.headers
        if self._converts:
            out[:] = 0
            to = self.layout
            converted = to_usp(traces, log) if to.format == "usp" else from_usp(traces, to)
        else:
            converted = self._copy(traces, out)
        if self.layout.format == "usp":
            words = converted.words if self._converts else dict(headers.changed)
            if DELAY_SHIFT in headers.implied:
                log.warn("USP has one start time for all traces, so their own delays are lost")
        else:
            words = self._segy_words(traces, converted)
            if "RecNum" in headers.changed and self._displaces_field_record(headers):
                log.warn(
                    "a step set RecNum, which goes to byte 9, so the field record number (PrRcNm) "
                    "is lost; to keep it, give write's "
                    f"{_map_hint('PrRcNm', '225', '--write.map=')}"
                )
        misfits: list[str] = []
        for word, values in words.items():
            if word in self.dropped:
                continue
            slots = self._slots(word)
            if not slots and values.any():
                converted.lost.add(word)
            if word == "StaCor" and self.layout.format != "usp":
                values = self._mark_dead(values, out)
            for slot in slots:
                if misfit := store(out, slot, self.layout.byte_order, values):
                    misfits.append(self._misfit_message(word, misfit, traces))
        if misfits:
            raise StartjobError(*misfits)
        return converted.lost - self.dropped

    def _copy(self, traces: Traces, out: Octets) -> Converted:
        headers, converted = traces.headers, Converted()
        out[:] = headers.raw if self._swapping is None else headers.raw.take(self._swapping, axis=1)
        for word, slot in self._cleared.items():
            if not any(slot.overlaps(kept) for kept in self._source.mapped.values()):
                converted.lost |= {word} if out[:, slot.span].any() else set()
                out[:, slot.span] = 0
        for word in self.dropped:
            if place := self.layout.slot(word):
                out[:, place.span] = 0
        if self.layout.format != "usp":
            for word, slot in self._mapped.items():
                if self._stream.holds(word) and self._source.slot(word) != slot:
                    converted.words[word] = headers[word]
        return converted

    def _segy_words(self, traces: Traces, converted: Converted) -> dict[str, Column]:
        """The words to store, in an order in which the last to claim some bytes should win."""
        headers = traces.headers
        words = self._time_words(traces)
        if self._is_new:
            words |= {"StaCor": headers["StaCor"], "PrRcNm": traces.record_numbers}
        for word, values in (*converted.words.items(), *headers.changed.items()):
            words.pop(word, None)
            words[word] = values
        if "DphInd" in words and "DphInd" not in self.layout.mapped:
            # SEG-Y has a CDP word and a crossline word, and other programs look in either.
            twins = ("cdp", "xline") if self._converts else ("xline",) * ("LinInd" in words)
            words = {**dict.fromkeys(twins, words["DphInd"]), **words}
        if self._label != "PrRcNm":
            words["RecNum"] = headers[self._label] if self._label else traces.record_numbers
            if np.any((headers["PrRcNm"] != 0) & (headers["PrRcNm"] != words["RecNum"])):
                converted.lost.add("PrRcNm")
        elif self._converts and "RecNum" in self.layout.mapped:
            words["RecNum"] = headers["RecNum"]
        if "RecNum" in words:
            words["RecNum"] = words.pop("RecNum")
        return words

    def _displaces_field_record(self, headers: Headers) -> bool:
        if self.layout.slot("PrRcNm") != SEGY_SLOTS["PrRcNm"] or self.dropped & {
            "PrRcNm",
            "RecNum",
        }:
            return False
        return bool(np.any((headers["PrRcNm"] != 0) & (headers["PrRcNm"] != headers["RecNum"])))

    def _time_words(self, traces: Traces) -> dict[str, Column]:
        axis, count = self._stream.axis, len(traces)
        samples = {"ns": np.full(count, short_or_zero(axis.samples))}
        if not self._retime:
            return samples if self.layout.format == "su" else {}
        header = self._stream.origin.file_header
        scaled = self._source.format == "segy" and header and SegyHeader(header).revision > 0
        own = traces.headers["sctrh"] if scaled else np.zeros(count, np.int64)
        delays, scalars = delay_words(
            axis.delay_ms + traces.delay_shifts_ms, own, self.layout.format
        )
        interval = np.full(count, short_or_zero(axis.interval_ms * 1000))
        return {**samples, "dt": interval, "delrt": delays, "sctrh": scalars}

    def _mark_dead(self, statics: Column, out: Octets) -> Column:
        """SEG-Y marks a dead trace by its identification code, and leaves its static as it was."""
        dead, order = statics == DEAD, self.layout.byte_order
        trace_id = field_view(out, SEGY_SLOTS["trid"], order)
        unmarked = (trace_id == 0) & (self._is_new or self._converts)
        trace_id[(trace_id == DEAD_TRACE_ID) | unmarked] = LIVE_TRACE_ID
        trace_id[dead] = DEAD_TRACE_ID
        return np.where(dead, field_view(out, self.layout.slots["StaCor"], order), statics)

    def _slots(self, word: str) -> list[Slot]:
        slot = self.layout.slot(word)
        if word != "RecNum" or self.layout.format == "usp":
            return [slot] if slot else []
        # The field record number keeps records apart for any reader. A key that was only
        # inferred is an inline number, which is worth more left as it is.
        keyed = slot and (self._stream.origin.key_given or word in self.layout.mapped)
        return [SEGY_SLOTS["PrRcNm"], *([slot] if slot and keyed else [])]

    def _misfit_message(self, word: str, misfit: Misfit, traces: Traces) -> str:
        is_usp = self.layout.format == "usp"
        wider = (
            "write SEG-Y"
            if is_usp
            else f"widen it with {_map_hint(word, '225:f4', '--write.map=')}"
        )
        return (
            f'cannot write "{self._name}": {describe(word)} is {misfit.value:.10g} in trace '
            f"{traces.trace_numbers[misfit.row]} of record {traces.record_numbers[misfit.row]}, "
            f"and its {FORMAT_NAMES[self.layout.format]} word holds {misfit.low:.10g} to "
            f"{misfit.high:.10g}; {wider}, or leave it out with {_map_hint(word, NONE)}"
        )

    def _check_set_words(self) -> None:
        problems = [
            Problem(message, field=("map",))
            for word in sorted(self._stream.set_words - self.dropped - {*self._stream.own_words})
            if (message := self._why_not_held(word))
        ]
        if problems:
            raise StartjobError(*problems)

    def _why_not_held(self, word: str) -> str | None:
        name = FORMAT_NAMES[self.layout.format]
        if word in ("ns", "dt"):
            return (
                f"a step sets {word}, which must follow the time axis; change that with window, "
                "or with read's interval_ms (--interval_ms)"
            )
        if self.layout.format == "usp":
            if self.layout.slot(word) or (self._converts and word in ABSORBED_BY_USP):
                return None
            return (
                f"a step sets {word}, which USP has no place for; set one of USP's words, write "
                f"SEG-Y, or leave it out with {_map_hint(word, NONE)}"
            )
        slots = self._slots(word)
        if not slots:
            return (
                f"a step sets {word}, which {name} has no place for; give it one with write's "
                f"{_map_hint(word, '225')}"
            )
        for other, slot in self.layout.mapped.items():
            rivals = other != word and not {word, other} & {"RecNum", "xline"}
            if rivals and other in self._stream.set_words and slot.overlaps(slots[-1]):
                return f"steps set both {word} and {other}, and map puts them in the same bytes"
        return None


def _map_hint(word: str, place: str, flag: str = "--map ") -> str:
    """--map holds for the input too, so a word that is read from its usual place needs another."""
    return f"map: {{{word}: {place}}} ({flag}{word}={place})"


def _output_layout(source: Layout, framing: Framing) -> Layout:
    """SEG-Y and SU keep the input's key and mapped words. USP headers are built big-endian."""
    if framing.format.name == "usp":
        return Layout.standard("usp")
    if source.format == "usp":
        source = Layout.standard()
    slots = {"TrcNum": SEGY_SLOTS["cdpt"], **source.slots}
    return replace(source, format=framing.format.name, byte_order=framing.byte_order, slots=slots)
