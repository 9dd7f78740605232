"""Where a run leaves its listings and manifest."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from jobrunner.engine.run import Run
from jobrunner.errors import StartjobError
from jobrunner.files.outputs import whole_file, writing
from jobrunner.files.temporaries import Temporaries
from jobrunner.listing.names import REPORT_NAME, claim, short_name, standard_name
from jobrunner.listing.pages import job_listing, program_listing, step_listing
from jobrunner.runs.describe import describe_run
from jobrunner.runs.manifest import MANIFEST_NAME
from jobrunner.runs.shelf import Shelf

_UNFINISHED = "This run has started and not ended. If it is no longer running, it was killed."


def folder_name(text: str) -> str:
    """Reduce users' text to one harmless part of a path."""
    return re.sub(r"[^\w.=+-]+", "_", text, flags=re.ASCII).strip("._-")[:80] or "job"


def fresh_folder(parent: Path, name: str) -> Path:
    """Make a run folder that no other run has, numbered if the name is taken."""
    with writing(f'the run folder in "{parent}" (--run-dir moves it)'):
        parent.mkdir(parents=True, exist_ok=True)
        return claim(parent / name, Path.mkdir)


class RunFolder:
    """Keeps a run's listings and manifest. It begins them at once, in case the run is killed."""

    def __init__(self, run: Run, path: Path | None, report: bool = False) -> None:
        self._run = run
        stamp = f"{run.started.astimezone():%Y%m%d-%H%M%S}"
        self.path = path or fresh_folder(
            run.job.folder / "runs", f"{folder_name(run.job.name)}-{stamp}"
        )
        run.files.place_run_folder(self.path)
        job_files = _job_files(run)
        for name in [MANIFEST_NAME, *[REPORT_NAME] * report]:
            if spelling := job_files.get(self.path.resolve() / name):
                raise StartjobError(
                    f'"{spelling}" is a file of the job, and also where the run keeps its '
                    f"{Path(name).stem}; choose another name, or another --run-dir"
                )
        self._shelf = Shelf(self.path, job_files)
        with writing(f'the run folder "{self.path}"'):
            self.path.mkdir(parents=True, exist_ok=True)
            self.listing, *self._steps = _begin_listings(
                self.path, ["startjob", *(folder_name(stage.subject) for stage in run.stages)]
            )
        self._write_manifest()

    def finish(self) -> None:
        """Write the manifest and the listings as the run ended."""
        run = self._run
        self._write_manifest()
        pages = {self.listing: job_listing(run, [path.name for path in self._steps])}
        for stage, path in zip(run.stages, self._steps, strict=True):
            pages[path] = step_listing(run, stage)
        # These replace only their placeholders, so they need no flush.
        with Temporaries() as temporaries:
            for path, lines in pages.items():
                with writing(f'"{path}"'):
                    _write_lines(temporary := temporaries.new(self.path), lines)
                    temporary.replace(path)
        for stage in run.stages:
            if named := stage.call.step.listing:
                with whole_file(run.files.location(named)) as temporary:
                    _write_lines(temporary, step_listing(run, stage))

    def add_report(self, draw: Callable[[Path], Path]) -> Path:
        """Have the report drawn in an empty folder, and put it beside this run's manifest."""
        with Temporaries() as temporaries:
            with writing(f'the report in "{self.path}"'):
                (folder := temporaries.new(self.path)).mkdir()
            return self._shelf.put_report(draw(folder))

    def _write_manifest(self) -> None:
        names = [path.name for path in self._steps]
        self._shelf.put_manifest(describe_run(self._run, self.path, self.listing.name, names))


class ProgramListing:
    """Keeps a single program's listing, which is named as eign's man page says."""

    def __init__(self, run: Run) -> None:
        self._run = run
        programs = [stage for stage in run.stages if stage.name not in ("read", "write")]
        self._stage = (programs or run.stages)[-1]
        self.path, named = run.job.folder, self._stage.call.step.listing
        run.files.place_run_folder(self.path)
        if named:
            self.listing = run.files.location(named)
            return
        name = short_name(self._stage.name) if named is None else standard_name(self._stage.name)
        with writing("the listing in the current folder (-Lfile moves it)"):
            self.listing = _begin(self.path / name)

    def finish(self) -> None:
        """Write the listing as the run ended."""
        with whole_file(self.listing) as temporary:
            _write_lines(temporary, program_listing(self._run, self._stage))


def _job_files(run: Run) -> dict[Path, str]:
    """Map every file that the job reads or writes to its spelling there."""
    job = run.job
    paths = [file.path for file in (job.file, *job.side_files) if file]
    for call in job.calls:
        paths += call.paths()
        paths += filter(None, [call.step.listing])
    return {run.files.real(path): path for path in paths}


def _begin_listings(folder: Path, programs: list[str]) -> list[Path]:
    calls: Counter[str] = Counter()
    listings = []
    for program in programs:
        calls[program] += 1
        listings.append(_begin(folder / standard_name(program), calls[program]))
    return listings


def _begin(path: Path, first_number: int = 1) -> Path:
    path = claim(path, first_number=first_number)
    path.write_text(_UNFINISHED + "\n")
    return path


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(line + "\n" for line in lines)
