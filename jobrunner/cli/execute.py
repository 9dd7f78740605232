"""Runs one job with progress on the terminal, and tells how it went."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable
from dataclasses import replace

from jobrunner.cli.progress import showing_progress
from jobrunner.cli.status import BY_SIGNAL, DONE, report
from jobrunner.cli.summary import print_summary, print_warnings, shown_path
from jobrunner.engine.planning.planner import load_for_planning
from jobrunner.errors import printable
from jobrunner.job.model import Job
from jobrunner.runs.options import RunOptions
from jobrunner.runs.runner import Outcome, run_job
from jobrunner.signals import signal_number


def execute(load: Callable[[], Job], options: RunOptions, quiet: bool = False) -> int:
    """Load and run a job, tell how it went, and return the exit status."""
    outcome = run_shown(load_for_planning(load), options, quiet)
    stopped_by = outcome.stopped_by
    if stopped_by == signal.SIGPIPE:
        return BY_SIGNAL + signal.SIGPIPE
    if error := outcome.error:
        if not quiet and not stopped_by:
            print_warnings(outcome)  # an earlier step's warning often names the cause
        status = report(error)
        return BY_SIGNAL + stopped_by if stopped_by else status
    if not quiet:
        # Programs in a pipeline share one terminal, so they speak only when something is amiss.
        try:
            (print_warnings if options.single else print_summary)(outcome)
        except KeyboardInterrupt as interrupt:
            print("startjob: stopped, but the outputs are in place", file=sys.stderr)
            return BY_SIGNAL + signal_number(interrupt)
    return DONE


def run_shown(job: Job, options: RunOptions, quiet: bool) -> Outcome:
    """Run a job with its echoes and its progress on the terminal."""
    for echo in () if quiet else job.echoes:
        print(printable(echo), file=sys.stderr)
    with showing_progress(job.name, enabled=not quiet and not options.single) as progress:
        outcome = run_job(job, options, progress)
    return replace(outcome, listing=shown_path(outcome.listing))
