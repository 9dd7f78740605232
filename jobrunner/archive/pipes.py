"""Pipes in front of files, for a replay of a run that used pipes.

A pipe cannot be counted in advance or rewound, and that can show in an output's header. So what
was a pipe must be one again.
"""

from __future__ import annotations

import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jobrunner.files.outputs import whole_file


@contextmanager
def pipe_from(source: Path) -> Iterator[Path]:
    """Give the path of a pipe that carries a file's bytes."""
    reading, writing = os.pipe()

    def feed() -> None:
        # Whatever goes wrong here, the run finds its input cut short and says so.
        with suppress(OSError), os.fdopen(writing, "wb") as pipe, source.open("rb") as file:
            shutil.copyfileobj(file, pipe)

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    try:
        yield Path(f"/dev/fd/{reading}")
    finally:
        os.close(reading)
        feeder.join()


@contextmanager
def pipe_to(target: Path) -> Iterator[Path]:
    """Give the path of a pipe whose bytes become `target`, if the block ends well."""
    reading, writing = os.pipe()
    errors: list[OSError] = []

    def collect(temporary: Path) -> None:
        with os.fdopen(reading, "rb") as pipe:
            try:
                with temporary.open("wb") as file:
                    shutil.copyfileobj(pipe, file)
            except OSError as error:
                errors.append(error)
                while pipe.read1():
                    pass

    with whole_file(target) as temporary:
        collector = threading.Thread(target=collect, args=[temporary], daemon=True)
        collector.start()
        try:
            yield Path(f"/dev/fd/{writing}")
        finally:
            os.close(writing)
            collector.join()
        if errors:
            raise errors[0]
