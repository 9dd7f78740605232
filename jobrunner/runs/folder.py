"""Where a run leaves its listings and manifest."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from jobrunner.engine.run import Run
from jobrunner.files.outputs import whole_file, writing
from jobrunner.listing.names import claim, short_name, standard_name
from jobrunner.listing.pages import job_listing, program_listing, step_listing
from jobrunner.runs.manifest import MANIFEST_NAME, describe_run

_UNFINISHED = "This run has started and not ended. If it is no longer running, it was killed."


def folder_name(text: str) -> str:
    """Users' text as one harmless part of a path."""
    return re.sub(r"[^\w.=+-]+", "_", text, flags=re.ASCII).strip("._-")[:80] or "job"


def fresh_folder(parent: Path, name: str) -> Path:
    with writing(f'the run folder in "{parent}" (--run-dir moves it)'):
        parent.mkdir(parents=True, exist_ok=True)
        return claim(parent / name, Path.mkdir)


class RunFolder:
    """Takes its names at the start, so that a run that is killed still leaves word of itself."""

    def __init__(self, run: Run, path: Path | None) -> None:
        self._run = run
        stamp = f"{run.started.astimezone():%Y%m%d-%H%M%S}"
        self.path = path or fresh_folder(
            run.job.folder / "runs", f"{folder_name(run.job.name)}-{stamp}"
        )
        with writing(f'the run folder "{self.path}"'):
            self.path.mkdir(parents=True, exist_ok=True)
            self.listing = _begin(self.path / standard_name("startjob"))
            self._steps = [_begin(self.path / standard_name(stage.name)) for stage in run.stages]
        self._write_manifest()

    def finish(self) -> None:
        run = self._run
        self._write_manifest()
        _write_lines(self.listing, job_listing(run, [path.name for path in self._steps]))
        for stage, path in zip(run.stages, self._steps, strict=True):
            _write_lines(path, step_listing(run, stage))
        for stage in run.stages:
            if named := stage.call.step.listing:
                _write_lines(run.files.location(named), step_listing(run, stage))

    def _write_manifest(self) -> None:
        names = [path.name for path in self._steps]
        manifest = describe_run(self._run, self.path, self.listing.name, names)
        target = self.path / MANIFEST_NAME
        with whole_file(target, flush=True) as temporary:
            temporary.write_text(manifest.to_json(), encoding="ascii")
            _set_aside_unless_from(manifest.started, target)


class ProgramListing:
    """A single program's listing, named as eign's man page says."""

    def __init__(self, run: Run) -> None:
        self._run = run
        programs = [stage for stage in run.stages if stage.name not in ("read", "write")]
        self._stage = (programs or run.stages)[-1]
        self.path, named = run.job.folder, self._stage.call.step.listing
        if named:
            self.listing = run.files.location(named)
            return
        name = short_name(self._stage.name) if named is None else standard_name(self._stage.name)
        with writing("the listing in the current folder (-Lfile moves it)"):
            self.listing = _begin(self.path / name)

    def finish(self) -> None:
        _write_lines(self.listing, program_listing(self._run, self._stage))


def _begin(path: Path) -> Path:
    path = claim(path)
    path.write_text(_UNFINISHED + "\n")
    return path


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    with whole_file(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.writelines(line + "\n" for line in lines)


def _set_aside_unless_from(started: str, manifest: Path) -> None:
    """Another run's manifest in a reused folder is kept, as manifest.json.2 and so on."""
    with suppress(FileNotFoundError):
        with suppress(ValueError, KeyError, TypeError):
            if json.loads(manifest.read_bytes())["started"] == started:
                return
        manifest.replace(claim(manifest))
