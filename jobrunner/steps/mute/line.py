"""Muting along a line that is worked out from offsets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jobrunner.errors import ParameterError
from jobrunner.log import Log
from jobrunner.steps.base import Line, Overlay, View
from jobrunner.steps.common.offsets import starts_without_offsets
from jobrunner.steps.mute.functions import FunctionTable
from jobrunner.steps.mute.parameters import MuteParameters
from jobrunner.steps.mute.weights import leaves_nothing, mute
from jobrunner.traces.arrays import Floats
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.scalars import scaled, unscaled
from jobrunner.traces.slot import Slot
from jobrunner.traces.stream import Stream
from jobrunner.traces.words import word_type

_OFFSETS = "offsets of live traces"
_LEVEL = "every offset (DstSgn) is 0, so the mute is level; sethdr can set offsets"
_MUTED = "traces muted"
_ZEROED = "traces muted from end to end"


class LineMute:
    """Mutes at the times that a velocity or functions give, and stores them in the headers."""

    def __init__(self, step: MuteParameters, stream: Stream) -> None:
        self._step, self._axis = step, stream.axis
        self._table = FunctionTable(step.functions) if step.functions else None
        self._keys_label = f"{step.key} of muted traces"
        self.word: str = getattr(step, step.word_parameter)
        self._slot = stream.layout.slot(self.word) or Slot(0, word_type(self.word))
        self._starts_level = bool(
            step.selects_records(np.array([1]))[0] and starts_without_offsets(stream)
        )

    def check_offsets(self, log: Log) -> None:
        """Warn of what the plan can already tell."""
        if self._starts_level:
            log.warn(f"in the first record {_LEVEL}")

    def apply(self, traces: Traces, log: Log) -> Traces:
        """Mute the traces, and set the word that holds their times."""
        step = self._step
        offsets, muted, times_ms = self._line(traces)
        never_ms = np.inf if step.off else -np.inf
        on_axis_ms = np.where(muted, times_ms - traces.delay_shifts_ms, never_ms)
        stored = np.where(muted, self._to_store(traces, times_ms, muted), traces.headers[self.word])

        live = traces.live
        if (ranged := offsets[live & self._in_ranges(traces)]).size:
            log.extent(_OFFSETS, ranged.min(), ranged.max())
        if len(step.functions) > 1 and (keys := traces.headers[step.key][live & muted]).size:
            log.extent(self._keys_label, keys.min(), keys.max())
        if (applied := times_ms[live & muted]).size:
            log.extent("mute times in ms", applied.min(), applied.max())
        on_ms = -np.inf if step.off else on_axis_ms
        off_ms = on_axis_ms if step.off else np.inf
        log.count(_MUTED, applied.size)
        log.count(_ZEROED, (live & leaves_nothing(self._axis, on_ms, off_ms, step.ramp_ms)).sum())

        samples = mute(traces.samples, self._axis, on_axis_ms, step.ramp_ms, step.off)
        return traces.with_samples(samples).with_headers(
            traces.headers.with_word(self.word, stored)
        )

    def conclude(self, log: Log) -> None:
        """Warn of what only the whole run shows."""
        step = self._step
        if _OFFSETS not in log.extents:
            log.warn("no live trace lies in the record and trace ranges, so nothing was muted")
            return
        low, high = log.extents[_OFFSETS]
        if low == high == 0 and not self._starts_level:
            log.warn(_LEVEL)
        elif low < 0 and self._expects_positive_offsets():
            log.warn(
                "there are negative offsets, where the mute does not follow the distance from "
                "the source; for a split spread give -A (absolute: true)"
            )
        elif _lie_apart((low, high), [x for each in step.functions for x in each.offsets]):
            log.warn(
                f"the offsets, {low:g} to {high:g}, all lie beyond those of the functions, so the "
                "mute is level; check their signs, and -A (absolute)"
            )
        keys = log.extents.get(self._keys_label)
        if keys and _lie_apart(keys, [function.record for function in step.functions]):
            log.warn(
                f"{step.key} runs from {keys[0]:g} to {keys[1]:g}, beyond the functions' records, "
                "so one function serves for all; check the records, and -K (key)"
            )
        if log.counts[_ZEROED] == log.counts[_MUTED] > 0:
            units = "the functions' times are in ms" if step.functions else "velocity is per second"
            log.warn(f"every muted trace is now zero from end to end; check that {units}")

    def views(self, record: Record) -> Sequence[View]:
        """Draw the mute line over the record."""
        _, muted, times_ms = self._line(record)
        label = "OFF mute" if self._step.off else "ON mute"
        line = Line(label, record.trace_numbers, np.where(muted, times_ms, np.nan))
        return [Overlay("Mute line", [line])]

    def _expects_positive_offsets(self) -> bool:
        step = self._step
        if step.functions:
            return all(min(function.offsets) >= 0 for function in step.functions)
        return step.velocity > 0 and not step.hyperbolic

    def _in_ranges(self, traces: Traces) -> NDArray[np.bool_]:
        records = self._step.selects_records(traces.record_numbers)
        return records & self._step.selects_traces(traces.trace_numbers)

    def _line(self, traces: Traces) -> tuple[Floats, NDArray[np.bool_], Floats]:
        """Return each trace's offset as used, whether it is to be muted, and at what time."""
        step = self._step
        offsets = traces.headers["DstSgn"] * step.offset_multiplier
        offsets = np.abs(offsets) if step.absolute else offsets
        muted = self._in_ranges(traces) & (np.abs(offsets) >= step.min_offset)
        muted &= ~traces.headers.auxiliary
        if self._table:
            keys = np.where(muted, traces.headers[step.key], 0.0)
            self._require_finite("key", keys, traces)
            times_ms = self._table.times_ms(keys, offsets)
        else:
            start_ms = np.full(len(traces), step.time_ms)
            if step.start_word:
                start_ms += np.where(muted, traces.headers.real(step.start_word), 0.0)
                self._require_finite("start_word", start_ms, traces)
            moveout_ms = 1000 * offsets / step.velocity
            times_ms = np.hypot(start_ms, moveout_ms) if step.hyperbolic else start_ms + moveout_ms
        return offsets, muted, times_ms * step.time_multiplier

    def _require_finite(self, parameter: str, values: Floats, traces: Traces) -> None:
        if (junk := np.flatnonzero(~np.isfinite(values))).size:
            word = getattr(self._step, parameter)
            message = f"{word} is {values[junk[0]]} in {traces.describe(junk[0])}"
            raise ParameterError(parameter, f"{message}; name another word, or mend it with sethdr")

    def _to_store(self, traces: Traces, times_ms: Floats, muted: NDArray[np.bool_]) -> Floats:
        past_end_ms = self._axis.time_ms(self._axis.samples) + traces.delay_shifts_ms
        least_ms = 1.0 if self._step.off else 0.0
        if self._slot.is_float:
            # As the file will hold them, so that restoring before or after writing is the same.
            stored = np.maximum(np.minimum(times_ms, past_end_ms), least_ms)
            return stored.astype(np.float32).astype(np.float64)
        scalars, most = traces.headers.scalars(self.word), self._slot.limits[1]
        latest = np.ceil(unscaled(past_end_ms, scalars))
        stored = np.maximum(np.minimum(np.rint(unscaled(times_ms, scalars)), latest), least_ms)
        # Under a scalar that divides, the writer makes room by taking a coarser one.
        stored_ms = scaled(stored, scalars)
        if (over := np.flatnonzero(muted & (np.minimum(stored, stored_ms) > most))).size:
            parameter = self._step.word_parameter
            raise ParameterError(
                parameter,
                f"{self.word} holds at most {most}, and the mute time of "
                f"{traces.describe(over[0])} is {stored_ms[over[0]]:.0f} ms; use a float word: "
                f"-float -{self._step.legacy(parameter).flag}Horz05 ({parameter}: Horz05)",
            )
        return stored


def _lie_apart(extent: tuple[float, float], points: Sequence[float]) -> bool:
    """Tell whether there are several points, and all of the extent lies beyond them."""
    return len(set(points)) > 1 and (extent[1] < min(points) or extent[0] > max(points))
