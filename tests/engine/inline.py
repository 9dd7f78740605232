"""A stand-in for Dask's client, so that many ways of splitting can be tried quickly."""

from concurrent.futures import Future

import cloudpickle


class InlineClient:
    """Runs each task at once, on a copy, as a worker would get it."""

    def __init__(self, workers):
        self.workers = workers

    def nthreads(self):
        return dict.fromkeys(range(self.workers), 1)

    def submit(self, task, **options):
        future = Future()
        future.set_result(_copied(_copied(task)()))
        future.release = lambda: None
        return future

    def cancel(self, futures):
        pass


def _copied(value):
    return cloudpickle.loads(cloudpickle.dumps(value))
