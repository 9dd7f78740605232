"""A site's own steps, as a third party would write them."""

import os
import signal
from pathlib import Path

from jobrunner.plugin import Step, Transform, param


class Clip(Step):
    """Limit amplitudes to a level."""

    name = "clip"
    example = "clip: {level: 2}"

    level: float = param("The largest amplitude kept", flag="lv", gt=0)

    def plan(self, context, stream):
        def apply(traces, log):
            log.count("samples clipped", (abs(traces.samples) > self.level).sum())
            return traces.with_samples(traces.samples.clip(-self.level, self.level))

        return Transform(output=stream, apply=apply)


class Mishap(Step):
    """At one record, raise; or kill the process, once, if there is a file to delete first."""

    name = "mishap"

    record: int = param("Where it happens")
    fuse: str | None = param("The file", None)

    def plan(self, context, stream):
        def apply(record, log):
            if record.number == self.record and self.fuse is None:
                raise ZeroDivisionError("as asked")
            if record.number == self.record and Path(self.fuse).exists():
                Path(self.fuse).unlink()
                os.kill(os.getpid(), signal.SIGKILL)
            return record

        return Transform(output=stream, apply=apply, sees="record")
