"""The report's page."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import islice

from jobrunner.engine.planning.guessing import Sight
from jobrunner.engine.planning.stage import Stage
from jobrunner.engine.run import Run
from jobrunner.listing.pages import parameter_rows, step_listing
from jobrunner.listing.report.flow import anchor, flow, given_parameters, label_tag
from jobrunner.listing.report.markup import (
    Html,
    bullets,
    document,
    folded,
    preformatted,
    report_style,
    table,
    tag,
)
from jobrunner.listing.report.pictures import pictures
from jobrunner.listing.report.watch import StepWatch
from jobrunner.version import __version__
from jobrunner.wording import counted

_MOST_LINES, _MOST_CHARACTERS = 300, 600
_MOST_INPUTS = 12


def page(run: Run, watches: dict[int, StepWatch]) -> str:
    """Return the whole page. Each watch is dropped once it is drawn, to free its traces."""
    return document(f"{run.job.name} - startjob report", report_style(), *_body(run, watches))


def _body(run: Run, watches: dict[int, StepWatch]) -> Iterator[Html]:
    job, warnings = run.job, run.warnings()
    facts = [
        f"started {run.started:%Y-%m-%d %H:%M:%S} UTC",
        f"{run.seconds:.2f} s",
        f"seed {job.seed}",
        f"startjob {__version__}",
    ]
    status = "Normal completion" + f", with {counted(len(warnings), 'warning')}" * bool(warnings)
    verdict = tag("b", status, class_="warned" if warnings else "normal")
    yield tag("header", tag("h1", job.name), tag("p", verdict, " · " + " · ".join(facts)))
    yield bullets(warnings, "warnings")
    yield tag("section", tag("h2", "Flow"), flow(run), *_job_text(run))
    for stage in run.stages:
        yield tag("section", *_step(run, stage, watches.pop(stage.index, None)), id=anchor(stage))
    yield tag("section", tag("h2", "Files"), *_files(run))


def _files(run: Run) -> Iterator[Html]:
    """List the files, with the inputs folded away if a line came in many."""
    rows = [
        (file.role, file.path, "" if file.size is None else f"{file.size:,}", file.sha256 or "")
        for file in run.facts
    ]
    listed = partial(table, ("", "path", "bytes", "SHA-256"), right=(2,), kind="files")
    inputs = [row for row in rows if row[0] == "input"]
    if len(inputs) > _MOST_INPUTS:
        yield listed(row for row in rows if row[0] != "input")
        yield folded(counted(len(inputs), "input"), listed(inputs))
    else:
        yield listed(rows)


def _job_text(run: Run) -> Iterator[Html]:
    job = run.job
    if job.text:
        values = [f"{name} = {value}" for name, value in job.variables.items()]
        text = preformatted(_first_lines(iter(job.text.lines)))
        yield folded(f"Job file: {job.text.name}", text, bullets([*values, *run.notes]))


def _step(run: Run, stage: Stage, watch: StepWatch | None) -> Iterator[Html]:
    label = label_tag(stage)
    yield tag("h2", tag("span", str(stage.index + 1), class_="number"), stage.subject, label)
    yield tag("p", _facts(run, stage), class_="facts")
    rows = [[_shortened(cell) for cell in row] for row in parameter_rows(stage)]
    given = [
        tag("li", tag("span", name), " ", _shortened(text))
        for name, text in given_parameters(stage).items()
    ]
    yield tag("ul", *given, class_="given")
    yield bullets(run.step_warnings(stage), "warnings")
    if watch:
        yield pictures(run, watch)
    yield folded("All parameters", table(("", "given", "used"), rows, kind="parameters"))
    yield folded("Listing", preformatted(_first_lines(step_listing(run, stage))))


def _facts(run: Run, stage: Stage) -> str:
    if stage.sight is not Sight.FULL:
        return "Its output did not pass through startjob, so it is not counted or drawn."
    tally = run.tally(stage.index)
    counts = [counted(tally.records, "record"), counted(tally.traces, "trace")]
    counts += [f"{tally.dead:,} dead"] * bool(tally.dead)
    amplitudes = f"peak {tally.peak:.4g}, rms {tally.rms:.4g}"
    facts = [", ".join(counts), str(stage.plan.output.axis), amplitudes]
    return " · ".join([*facts, f"fingerprint {tally.fingerprint}"])


def _first_lines(lines: Iterator[str]) -> Iterator[str]:
    yield from islice(lines, _MOST_LINES)
    if next(lines, None) is not None:
        yield "... (the listings in the run folder have the rest)"


def _shortened(text: str) -> str:
    return text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + " ..."
