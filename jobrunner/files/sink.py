"""The parts of writing a file, split so that threads and workers can share the work."""

from __future__ import annotations

from typing import Any, Protocol

from jobrunner.log import Log
from jobrunner.traces.record import Traces

Bytes = bytes | bytearray | memoryview


class Output(Protocol):
    """Takes the bytes of a file. It may keep a buffer for a while, so never reuse one."""

    def write(self, data: Bytes) -> None:
        """Add bytes at the end."""

    def patch(self, offset: int, data: bytes) -> bool:
        """Overwrite earlier bytes. False where that cannot be done, as in a pipe."""


class Writer(Protocol):
    """Does the part of writing a file that must see the traces in order."""

    def write(self, traces: Traces, encoded: Any) -> None:
        """Write the next traces, given what `Encoder.encode` made of them."""

    def close(self, log: Log) -> None:
        """Finish the file. It is called once, after the last traces, and only if all went well."""


class Encoder(Protocol):
    """Turns traces into a file."""

    @property
    def unsplittable(self) -> str | None:
        """Why workers cannot each write a part of the file, if they cannot."""

    def encode(self, traces: Traces, log: Log) -> Any:
        """Prepare traces for `Writer.write`. It may run on any thread, in any order."""

    def start(self, output: Output, part: int | None = None) -> Writer:
        """Begin the whole file or, in a split run, one `part` of it (from 0).

        Parts hold whole records, perhaps none. Joined in order, they are the whole file.
        """
