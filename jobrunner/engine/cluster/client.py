"""The Dask cluster that a job runs on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Any, Self

from jobrunner.engine.cluster.connecting import check_local_security, join_scheduler, start_local
from jobrunner.engine.cluster.split import Splitter
from jobrunner.engine.cluster.split_run import SplitRun
from jobrunner.engine.cluster.tasks import Tasks
from jobrunner.engine.failure import blaming
from jobrunner.engine.planning.pipelines import Pipeline
from jobrunner.engine.planning.stage import Stage
from jobrunner.engine.run import Run
from jobrunner.errors import JobError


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
            tasks = self._tasks()
        workers = tasks.workers
        parts = splitter.parts(workers)
        SplitRun(tasks, run, pipeline, stages, self._threads).execute(parts, progress)
        run.notes.append(
            f"{stages[0].title} and its pipeline ran on Dask; "
            f"parts: {len(parts)}, workers: {workers}"
        )

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        """Do the work on each item side by side, as when many files are indexed."""
        if len(items) < 2:
            return map(work, items)
        tasks = self._tasks()
        return tasks.results(tasks.submit_each(work, items))

    def _tasks(self) -> Tasks:
        self._client = self._client or self._start_local()
        return Tasks(self._client, self._tell)

    def _start_local(self) -> Any:
        return start_local(self._workers, self._stack)
