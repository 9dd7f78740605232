"""The HTML report: one page, with its pictures inside, that shows what each step did."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from jobrunner.engine.flow import Observer
from jobrunner.engine.outputs import whole_file
from jobrunner.engine.planner import Stage
from jobrunner.engine.run import Run
from jobrunner.listing.report.page import page
from jobrunner.listing.report.watch import Watch
from jobrunner.steps.base import Sweep, Transform
from jobrunner.traces.record import Traces

REPORT_NAME = "report.html"


class Report:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._watches: dict[int, Watch] = {}

    def observe(self, stage: Stage) -> Observer | None:
        """A step's output is its own "after", and the "before" of each step that reads it."""
        observers: list[Observer] = [
            partial(self._watch(reader).see, port)
            for reader in self._run.stages
            for port, source in enumerate(reader.call.inputs)
            if source == stage.index and _processes(reader)
        ]
        if _processes(stage):
            observers.append(partial(self._watch(stage).see, None))

        def show(traces: Traces) -> None:
            for observer in observers:
                observer(traces)

        return show if observers else None

    def write(self, folder: Path) -> Path:
        target = folder / REPORT_NAME
        with whole_file(target) as temporary:
            temporary.write_text(page(self._run, self._watches), encoding="utf-8")
        return target

    def _watch(self, stage: Stage) -> Watch:
        if stage.index not in self._watches:
            self._watches[stage.index] = Watch(stage)
        return self._watches[stage.index]


def _processes(stage: Stage) -> bool:
    return isinstance(stage.plan, Transform | Sweep)
