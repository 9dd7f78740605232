"""The parts of writing a file, split so that threads and workers can share the work."""

from __future__ import annotations

from typing import Any, Protocol

from jobrunner.log import Log
from jobrunner.traces.record import Traces

Bytes = bytes | bytearray | memoryview


class Output(Protocol):
    """Where the bytes go. It may keep a buffer for a while, so never reuse one."""

    def write(self, data: Bytes) -> None: ...

    def patch(self, offset: int, data: bytes) -> bool:
        """Overwrite earlier bytes. False where that cannot be done, as in a pipe."""


class Writer(Protocol):
    """The part that must see the traces in order."""

    def write(self, traces: Traces, encoded: Any) -> None: ...

    def close(self, log: Log) -> None:
        """Called once, after the last traces, and only if all went well."""


class Encoder(Protocol):
    """Turns traces into a file."""

    @property
    def unsplittable(self) -> str | None:
        """Why workers cannot each write a part of the file, if they cannot."""

    def encode(self, traces: Traces, log: Log) -> Any:
        """The part that can run on any thread, in any order. Its result goes to `Writer.write`."""

    def start(self, output: Output, part: int | None = None) -> Writer:
        """Begin the whole file or, in a split run, one `part` of it (from 0).

        Parts hold whole records, perhaps none. Joined in order, they are the whole file.
        """
