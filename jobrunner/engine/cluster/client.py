"""Runs a pipeline's parts on Dask workers. Only plans and totals pass through this process."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from typing import Any, Self
from uuid import uuid4

from jobrunner.engine.cluster.connecting import check_local_security, join_scheduler, start_local
from jobrunner.engine.cluster.split import Splitter, UnsplittableError
from jobrunner.engine.cluster.worker import PartFile, PartResult, assign, place, run_part
from jobrunner.engine.environment import describe_environment, differences, plug_in_names
from jobrunner.engine.failure import Failure, StoppedError, blaming
from jobrunner.engine.flow.accounts import Account
from jobrunner.engine.flow.wiring import Part
from jobrunner.engine.planning.pipelines import Pipeline
from jobrunner.engine.planning.stage import Stage
from jobrunner.engine.run import Run
from jobrunner.errors import JobError, StartjobError
from jobrunner.files.hashing import hash_file
from jobrunner.files.outputs import StagedOutput
from jobrunner.steps.base import Sink

_PATIENCE_SECONDS = 3


class DaskCluster:
    """A scheduler to join, or so many local workers, which start when a job first needs them."""

    def __init__(
        self,
        workers: int | None,
        scheduler: str | None,
        threads: int | None,
        tell: Callable[[str], None],
    ) -> None:
        """`tell` is given what the user should hear at once."""
        self._tell = tell
        self._workers = workers
        self._scheduler = scheduler
        self._threads = threads or 1
        self._stack = ExitStack()
        self._client: Any = None

    def __enter__(self) -> Self:
        if find_spec("distributed") is None:
            raise JobError(
                "--workers and --scheduler need Dask; in startjob's source folder, run:\n"
                "  pip install '.[dask]'"
            )
        if self._scheduler:
            self._client = join_scheduler(self._scheduler, self._stack)
        else:
            check_local_security()
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def run(
        self, run: Run, pipeline: Pipeline, stages: list[Stage], progress: Callable[[int], None]
    ) -> None:
        """Run the pipeline on the workers, or raise `UnsplittableError` and change no account."""
        splitter = Splitter(stages, run.files)
        with blaming(stages[0], 1):
            self._client = self._client or self._start_local()
        # A batch system may not have started any yet; the parts then wait for them.
        workers = max(len(self._client.nthreads()), 1)
        parts = splitter.parts(workers)
        _SplitRun(self._client, run, pipeline, stages, self._threads, self._tell).execute(
            parts, progress
        )
        run.notes.append(
            f"{stages[0].title} and its pipeline ran on Dask; "
            f"parts: {len(parts)}, workers: {workers}"
        )

    def _start_local(self) -> Any:
        return start_local(self._workers, self._stack)


class _SplitRun:
    """Each part writes a file for each output. Workers then join those, and hash the whole."""

    def __init__(
        self,
        client: Any,
        run: Run,
        pipeline: Pipeline,
        stages: list[Stage],
        threads: int,
        tell: Callable[[str], None],
    ) -> None:
        self._client = client
        self._tell = tell
        self._first = stages[0]
        self._run = run
        self._sources = [stage.index for stage in stages if not stage.sources]
        self._accounts = {stage.index: Account() for stage in stages}
        self._scratch = set(pipeline.stores)
        self._outputs: dict[int, StagedOutput] = {}
        for stage in stages:
            if isinstance(stage.plan, Sink):
                output = run.open_output(stage)
                assert isinstance(output, StagedOutput)
                self._outputs[stage.index] = output
        self._sizes = dict.fromkeys(self._outputs, 0)
        self._placing: deque[tuple[Any, PartFile]] = deque()
        targets = {index: (output.name, output.path) for index, output in self._outputs.items()}
        self._assignment = assign(run.files, pipeline, run.stores, targets, threads)

    def execute(self, parts: list[Part], progress: Callable[[int], None]) -> None:
        """Run the parts, and book them in the run's accounts unless the split has to be undone."""
        try:
            self._execute(parts, progress)
        except UnsplittableError:
            self._accounts = {}
            for output in self._outputs.values():
                output.discard()
                output.path.unlink()  # which also stops the parts that are still running
            raise
        finally:
            for index, account in self._accounts.items():
                self._run.accounts[index].merge(account)

    def _execute(self, parts: list[Part], progress: Callable[[int], None]) -> None:
        files = self._run.files
        # The inputs' hashes first: each is one long task, which the parts can run beside.
        hashing = {
            path: self._submit(hash_file, self._assignment.locations[path], priority=2)
            for index, path in self._assignment.outlines
            if index in self._sources and not files.is_written(path)
        }
        running = deque(
            self._submit(run_part, self._assignment, part, priority=-part.number) for part in parts
        )
        try:
            while running:
                self._take(self._result(running.popleft()))
                progress(sum(self._accounts[index].tally.traces for index in self._sources))
                self._reap_placed(wait=not running)
            whole = {
                index: self._submit(hash_file, output.path)
                for index, output in self._outputs.items()
                if index not in self._scratch
            }
            for index, output in self._outputs.items():
                output.close()
                if index in whole:
                    output.filled_elsewhere(*self._result(whole[index]))
            files.worker_digests.update(
                {path: self._result(each) for path, each in hashing.items()}
            )
            for key in self._assignment.outlines:
                files.inputs[key].check_unchanged()  # since the parts and the hash read it apart
        finally:
            self._client.cancel([*running, *hashing.values()])

    def _result(self, future: Any) -> Any:
        told = False
        with (
            blaming(self._first, self._accounts[self._first.index].tally.records + 1),
            _lost_workers_explained(),
        ):
            while True:
                with suppress(TimeoutError):
                    return future.result(timeout=_PATIENCE_SECONDS)
                if future.done():  # the task's own TimeoutError, not the wait's
                    return future.result()
                if not told and (told := not self._client.nthreads()):
                    self._tell("the Dask scheduler has no workers; waiting for some (Ctrl-C stops)")

    def _take(self, result: PartResult) -> None:
        for index, account in result.accounts.items():
            self._accounts[index].merge(account)
        _raise_for(result.failure)
        self._note_environment(result.environment)
        for index, part_file in result.part_files.items():
            output, offset = self._outputs[index], self._sizes[index]
            placed = self._submit(place, part_file, output.name, output.path, offset, priority=1)
            self._placing.append((placed, part_file))
            self._sizes[index] += part_file.size

    def _note_environment(self, environment: dict[str, str]) -> None:
        run = self._run
        if environment in run.workers:
            return
        run.workers.append(environment)
        if found := differences(describe_environment(plug_in_names(run.job)), environment):
            run.job_warnings.append(
                f"a worker has {', '.join(found)}; its results may round differently"
            )

    def _reap_placed(self, wait: bool) -> None:
        """Delete the parts' files once placed, so an output needs little more than its size."""
        while self._placing and (wait or self._placing[0][0].done()):
            placed, part_file = self._placing.popleft()
            _raise_for(self._result(placed))
            placed.release()
            part_file.path.unlink()

    def _submit(self, task: Callable[..., object], *arguments: object, priority: int = 0) -> Any:
        # Bound beforehand, or Dask would take the arguments apart in search of its own objects.
        return self._client.submit(
            partial(task, *arguments), key=f"{task.__name__}-{uuid4().hex}", priority=priority
        )


def _raise_for(failure: Failure | None) -> None:
    if failure and failure.is_miscount:
        raise UnsplittableError(failure.problems[0].message)
    if failure:
        raise StoppedError(failure)


@contextmanager
def _lost_workers_explained() -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        yield
    except KilledWorker:
        raise StartjobError(
            "one part has brought down several workers in a row; see their logs, and give them "
            "more memory"
        ) from None
    except CancelledError:
        raise StartjobError("the Dask scheduler has gone; start it and run the job again") from None
    except ModuleNotFoundError as error:
        raise StartjobError(f"a worker lacks a package ({error}); install it there too") from None
