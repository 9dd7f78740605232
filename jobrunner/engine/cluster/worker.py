"""What runs on a worker. Any of it can be run twice, since a lost worker's tasks are."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from jobrunner.engine.allocator import keep_freed_memory
from jobrunner.engine.failure import Failure
from jobrunner.engine.files import Files
from jobrunner.engine.flow.accounts import Account
from jobrunner.engine.flow.pipeline import Flow, Part
from jobrunner.engine.planning.planner import Planner
from jobrunner.errors import StartjobError
from jobrunner.files.input import Input
from jobrunner.files.outputs import FileOutput, writing
from jobrunner.job.model import Job
from jobrunner.version import __version__

_COPY_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Assignment:
    """What all the parts of a pipeline have in common."""

    job: Job
    pipeline: list[int]
    locations: Mapping[str, Path]
    """Where each file that it reads is now, which for an earlier output is not under its name."""
    outlines: Mapping[tuple[int, str], dict[str, Any]]
    """What the client found in the headers, so that no worker looks again."""
    targets: Mapping[int, tuple[str, Path]]
    """For each sink, its output's name and the temporary file that the parts are joined in."""
    threads: int
    version: str = __version__


@dataclass(frozen=True)
class Piece:
    """A part's bytes for one output."""

    path: Path
    size: int


@dataclass(frozen=True)
class PartResult:
    accounts: dict[int, Account]
    pieces: dict[int, Piece]
    failure: Failure | None = None


class _WorkerFiles(Files):
    def __init__(self, assignment: Assignment) -> None:
        super().__init__(assignment.job, assignment.locations, hashing=False)
        self._assignment = assignment

    def is_written(self, path: str) -> bool:
        return True  # no file is still awaited

    def current(self, path: str) -> Path:
        return self.location(path)

    def input(self, call: int, path: str) -> Input:
        opened = super().input(call, path)
        opened.memo.update(self._assignment.outlines[call, path])
        return opened


def run_part(assignment: Assignment, part: Part) -> PartResult:
    keep_freed_memory()  # Dask starts its workers with the opposite, which is far slower
    accounts = {index: Account() for index in assignment.pipeline}
    suffix = f".part{part.number}-{os.urandom(4).hex()}"
    paths = {index: path.with_suffix(suffix) for index, (_, path) in assignment.targets.items()}
    try:
        _require_same_software(assignment)
        sizes = _flow(assignment, part, accounts, paths)
    except Exception as error:
        for path in paths.values():
            path.unlink(missing_ok=True)
        return PartResult(accounts, {}, Failure.of(error))
    return PartResult(accounts, {index: Piece(paths[index], sizes[index]) for index in paths})


def _flow(
    assignment: Assignment, part: Part, accounts: dict[int, Account], paths: Mapping[int, Path]
) -> dict[int, int]:
    def require_targets(traces: int = 0) -> None:
        for name, path in assignment.targets.values():
            if not path.exists():  # or the run has failed elsewhere, and nobody reads this
                raise StartjobError(
                    f"the worker on {os.uname().nodename} cannot see the folder of {name}; "
                    "workers need the same files under the same paths"
                )

    with ExitStack() as stack:
        files = _WorkerFiles(assignment)
        stack.callback(files.close)
        require_targets()
        stages = Planner(assignment.job, files).plan_pipeline(assignment.pipeline)
        outputs = {}
        for index, (name, _) in assignment.targets.items():
            with writing(name):
                descriptor = os.open(paths[index], os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
            outputs[index] = FileOutput(descriptor, name)
            stack.callback(outputs[index].close)
        with threadpool_limits(1):
            Flow(stages, accounts, outputs, assignment.threads, part).run(require_targets)
        return {index: output.size for index, output in outputs.items()}


def _require_same_software(assignment: Assignment) -> None:
    if assignment.version != __version__:
        raise StartjobError(
            f"the worker on {os.uname().nodename} has startjob {__version__}, not "
            f"{assignment.version}; install the same version everywhere"
        )


def place(piece: Piece, name: str, target: Path, offset: int) -> Failure | None:
    """Copy a piece to its place in the output."""
    try:
        with writing(name), piece.path.open("rb") as source, target.open("r+b") as whole:
            whole.seek(offset)
            while block := source.read(_COPY_BYTES):
                whole.write(block)
    except StartjobError as error:
        return Failure.of(error)
    return None
