"""Gathers what compare.html shows of each run of `--each … --report`, and writes it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from jobrunner.api.memory import run_calls, step_call
from jobrunner.engine.files import Files
from jobrunner.errors import JobError, StartjobError
from jobrunner.files.outputs import whole_file
from jobrunner.job.model import Job
from jobrunner.listing.names import COMPARISON_NAME
from jobrunner.listing.report.compare import MOST_DRAWN, TILE_VALUES, SweptRun, compare_page
from jobrunner.plots.spread import SpreadRecords
from jobrunner.steps.read import Read
from jobrunner.steps.write import Write
from jobrunner.traces.stream import Stream


class SweepPage:
    """Collects the runs of a sweep whose run folders lie in `folder`."""

    def __init__(self, folder: Path, jobs: Sequence[Job]) -> None:
        """Refuses jobs that use a file of the page's name."""
        self.path = folder / COMPARISON_NAME
        self._name = jobs[0].name
        self._runs: list[SweptRun] = []
        for job in jobs:
            files = Files(job)
            paths = (path for call in job.calls for path in call.step.writes().values())
            for path in (path for path in paths if Path(path).name == COMPARISON_NAME):
                if files.real(path) == self.path.resolve():
                    raise JobError(f'--report would replace the output "{path}"; rename that')

    def new_records(self) -> SpreadRecords | None:
        """Returns a keeper for the next run's output, or None once the page is full."""
        drawn = sum(run.result is not None for run in self._runs)
        return SpreadRecords(TILE_VALUES) if drawn < MOST_DRAWN else None

    def add(
        self,
        label: str,
        status: str,
        report: Path | None,
        result: tuple[SpreadRecords, Stream] | None,
    ) -> None:
        """Adds a run, with the records that were kept of it."""
        link = f"{report.parent.name}/{report.name}" if report else None
        self._runs.append(SweptRun(label, status, link, result))

    def read_back(self, job: Job) -> tuple[SpreadRecords, Stream] | None:
        """Reads the output of a run that was skipped, if its last step wrote one."""
        last, records = job.calls[-1].step, self.new_records()
        if isinstance(last, Write) and records and not Files(job).is_stream(last.path):
            with suppress(StartjobError):
                read = step_call(Read, {"path": Files(job).location(last.path)}, ())
                return records, run_calls([read], observer=records.add).stages[0].plan.output
        return None

    def write(self) -> None:
        """Draws and writes the page."""
        with whole_file(self.path) as temporary:
            temporary.write_text(compare_page(self._name, self._runs), encoding="utf-8")
