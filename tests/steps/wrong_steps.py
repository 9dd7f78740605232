"""Steps whose declarations are wrong, each of which the contract must catch."""

import numpy as np

from jobrunner.plugin import Shape, Step, Traces, Transform


class Dropper(Step):
    """Drop traces, and declare that it does not."""

    name = "dropper"
    example = "dropper:"

    def plan(self, context, stream):
        def apply(traces, log):
            return traces.take(traces.trace_numbers > 1)

        return Transform(output=stream, shape=Shape.same_traces(), apply=apply)


class Stacker(Step):
    """Stack each record, and declare that the records keep their sizes."""

    name = "stacker"
    example = "stacker:"

    def plan(self, context, stream):
        def apply(record, log):
            return record.take([0]).with_samples(record.samples.sum(axis=0, keepdims=True))

        shape = Shape.per_record(traces="same")
        return Transform(output=stream, shape=shape, sees="record", apply=apply)


class Sorter(Step):
    """Sort the whole stream, and declare that records can be done apart."""

    name = "sorter"
    example = "sorter:"

    def plan(self, context, stream):
        held, last = [], len(stream.outline.sizes())

        def apply(record, log):
            held.append(record)
            whole = Traces.concatenate(held)
            return whole.take(
                np.argsort(whole.headers["offset"]) if record.number == last else np.s_[:0]
            )

        return Transform(output=stream, shape=Shape.per_record(), sees="record", apply=apply)


class Stretcher(Step):
    """Change the time axis, and declare the input's."""

    name = "stretcher"
    example = "stretcher:"

    def plan(self, context, stream):
        def apply(traces, log):
            return traces.with_samples(traces.samples.repeat(2, axis=1))

        return Transform(output=stream, shape=Shape.same_traces(), apply=apply)
