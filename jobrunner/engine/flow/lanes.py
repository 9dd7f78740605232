"""Work that runs on any thread, and comes back in the order it was given."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

Result = TypeVar("Result")


class Threads:
    """The pool that all the steps of a pipeline share. With a count of 1 there is none."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.pool = ThreadPoolExecutor(count, "startjob") if count > 1 else None

    def close(self) -> None:
        if self.pool:
            self.pool.shutdown(cancel_futures=True)


class Lane(Generic[Result]):
    """One step's tasks. So few are under way at once that memory stays bounded."""

    def __init__(self, threads: Threads, deliver: Callable[[Result], None]) -> None:
        self._threads = threads
        self._deliver = deliver
        self._under_way: deque[Future[Result]] = deque()

    def submit(self, task: Callable[[], Result]) -> None:
        if self._threads.pool is None:
            self._deliver(task())
            return
        self._enqueue(self._threads.pool.submit(task))

    def put(self, result: Result) -> None:
        """The result of a task that has been run elsewhere."""
        if not self._under_way:
            self._deliver(result)
            return
        finished: Future[Result] = Future()
        finished.set_result(result)
        self._enqueue(finished)

    def _enqueue(self, future: Future[Result]) -> None:
        under_way = self._under_way
        under_way.append(future)
        while under_way and (len(under_way) > self._threads.count + 1 or under_way[0].done()):
            self._deliver(under_way.popleft().result())

    def drain(self) -> None:
        while self._under_way:
            self._deliver(self._under_way.popleft().result())
