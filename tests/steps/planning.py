"""Plans without the engine, for tests of what a plan promises."""

from types import SimpleNamespace

from jobrunner.log import Log
from jobrunner.steps.synth import Synth
from jobrunner.traces.record import Traces


def plan(step, *streams, seed=0):
    made = step.plan(SimpleNamespace(seed=seed, log=Log()), *streams)
    return made.applied_to(streams[0]) if streams else made


def synthetic(wanted=None, seed=0, **parameters):
    """The stream and the traces that synth makes."""
    source = plan(Synth(**parameters), seed=seed)
    batches = [make(Log()) for make in source.batches(wanted, Log())]
    return source.output, Traces.concatenate(batches)
