"""Giving work to Dask, and waiting for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any
from uuid import uuid4

from jobrunner.errors import StartjobError

_PATIENCE_SECONDS = 3
_TASKS_PER_WORKER = 4


class Tasks:
    """Submits calls to a Dask client, and words what can go wrong with a cluster."""

    def __init__(self, client: Any, tell: Callable[[str], None]) -> None:
        self._client = client
        self._tell = tell

    @property
    def workers(self) -> int:
        """How many there are; 1 while a batch system has yet to start any."""
        return max(len(self._client.nthreads()), 1)

    def submit(self, task: Callable[..., object], *arguments: object, priority: int = 0) -> Any:
        """Start a call, and return its future."""
        # Bound beforehand, or Dask would take the arguments apart in search of its own objects.
        return self._client.submit(
            partial(task, *arguments), key=f"{task.__name__}-{uuid4().hex}", priority=priority
        )

    def submit_each(
        self, work: Callable[[Any], Any], items: Sequence[Any], priority: int = 0
    ) -> list[Any]:
        """Start the work on every item, in a few tasks for each worker."""
        size = max(-(-len(items) // (_TASKS_PER_WORKER * self.workers)), 1)
        shares = (items[start : start + size] for start in range(0, len(items), size))
        return [self.submit(_do_each, work, share, priority=priority) for share in shares]

    def result(self, future: Any) -> Any:
        """Wait for a call's result."""
        told = False
        with _lost_workers_explained():
            while True:
                with suppress(TimeoutError):
                    return future.result(timeout=_PATIENCE_SECONDS)
                if future.done():  # the task's own TimeoutError, not the wait's
                    return future.result()
                if not told and (told := not self._client.nthreads()):
                    self._tell("the Dask scheduler has no workers; waiting for some (Ctrl-C stops)")

    def results(self, futures: list[Any]) -> list[Any]:
        """Wait for what `submit_each` started, and give a result for each item."""
        return [result for future in futures for result in self.result(future)]

    def cancel(self, futures: list[Any]) -> None:
        """Give up these calls, if they have not ended."""
        self._client.cancel(futures)


def _do_each(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [work(item) for item in items]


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
