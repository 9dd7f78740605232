"""Runs a job and leaves the record of it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from jobrunner.engine.run import Progress, Run
from jobrunner.errors import JobError, Problem, RunError, StartjobError
from jobrunner.job.model import Job
from jobrunner.runs.folder import ProgramListing, RunFolder
from jobrunner.runs.options import RunOptions
from jobrunner.signals import uninterrupted


@dataclass(frozen=True)
class Outcome:
    run: Run
    run_dir: Path
    listing: Path
    report: Path | None
    unrecorded: tuple[Problem, ...]
    """Why the listings, manifest or report could not all be written."""

    @property
    def error(self) -> RunError | None:
        failure = self.run.failure
        if failure is None:
            kept = "the outputs are in place, but the record of the run is not complete"
            return RunError(*self.unrecorded, kept) if self.unrecorded else None
        where = f" in {failure.where}" if failure.where else ""
        listing = "" if self.unrecorded else f"; listing: {self.listing}"
        ending = f"abnormal completion{where}; no output file was changed{listing}"
        return RunError(*failure.problems, *self.unrecorded, ending)


def run_job(job: Job, options: RunOptions, progress: Progress | None = None) -> Outcome:
    """Raises a JobError if the job is refused. A failure while it runs is in the outcome."""
    hashing = not options.single or options.run_dir is not None
    with Run(job, threads=options.threads, locations=options.locations, hashing=hashing) as run:
        try:
            record = RunFolder(run, options.run_dir) if hashing else ProgramListing(run)
        except StartjobError as error:
            raise JobError(*error.problems) from None
        report = None
        if options.report:
            from jobrunner.listing.report import Report

            report = Report(run)
        run.execute(progress, report.observe if report else None, options.cluster)

    report_path = None
    unrecorded: tuple[Problem, ...] = ()
    try:
        with uninterrupted():
            record.finish()
        if report and not run.failure:
            report_path = report.write(record.path)
    except StartjobError as error:
        unrecorded = error.problems
    return Outcome(run, record.path, record.listing, report_path, unrecorded)
