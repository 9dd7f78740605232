"""Plug-ins as they were written for release 0.1.0. Never change them."""

from dataclasses import replace

import numpy as np

from jobrunner.plugin import HeaderWord, Record, Step, Traces, Transform, param


class Limit(Step):
    """Limit amplitudes to a level, and note the peak in a header word."""

    name = "limit"

    level: float = param("The largest amplitude kept", flag="lv", gt=0)
    word: HeaderWord = param("Where the peak goes", "Horz05")

    def plan(self, context, stream):
        def apply(traces, log):
            headers = traces.headers.with_word(self.word, abs(traces.samples).max(axis=1))
            clipped = traces.with_samples(traces.samples.clip(-self.level, self.level))
            return clipped.with_headers(headers)

        return Transform(output=stream.setting(self.word), apply=apply)


class Decimate(Step):
    """Keep every other sample."""

    name = "decimate"

    def plan(self, context, stream):
        axis = stream.axis
        axis = replace(axis, samples=(axis.samples + 1) // 2, interval_ms=2 * axis.interval_ms)
        return Transform(
            output=replace(stream, axis=axis),
            apply=lambda traces, log: traces.with_samples(traces.samples[:, ::2]),
        )


class Stack(Step):
    """Sum each record. The name was free then."""

    name = "stack"
    reshapes = True

    def plan(self, context, stream):
        def apply(record, log):
            total = record.samples.sum(axis=0, keepdims=True)
            return Record.of(total, record.headers.take(slice(1)), record.number)

        return Transform(output=stream, apply=apply, sees="record")


class Twice(Step):
    """Give each record twice."""

    name = "twice"
    reshapes = True

    def plan(self, context, stream):
        def apply(record, log):
            numbers = 2 * record.number - 1, 2 * record.number
            return Traces.concatenate(
                [Record.of(record.samples, record.headers, n) for n in numbers]
            )

        return Transform(output=stream, apply=apply, sees="record", records_out=lambda n: 2 * n)


class Thin(Step):
    """Drop the first trace of each record, and all of every third record, without saying so."""

    name = "thin"

    def plan(self, context, stream):
        def apply(traces, log):
            return traces.take((traces.trace_numbers > 1) & (traces.record_numbers % 3 > 0))

        return Transform(output=stream, apply=apply)


class Backwards(Step):
    """Hold all records and give them last to first, without saying that it cannot be split."""

    name = "backwards"
    reshapes = True

    def plan(self, context, stream):
        held, count = [], len(stream.survey.sizes())

        def apply(record, log):
            held.append(record)
            return (
                Traces.concatenate(held[::-1]) if record.number == count else record.take(np.s_[:0])
            )

        return Transform(output=stream, apply=apply, sees="record")
