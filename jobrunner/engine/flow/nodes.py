"""The two kinds of node that a running pipeline is made of, and what passes between them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from jobrunner.engine.flow.accounts import Account
from jobrunner.engine.flow.tally import Amplitudes
from jobrunner.engine.planning.stage import Stage
from jobrunner.steps.base.shapes import EVERY_RECORD
from jobrunner.traces.record import Traces


@dataclass(frozen=True)
class Load:
    """One batch on its way from node to node."""

    record: int
    """The number of its first record."""
    traces: tuple[Traces, ...] = ()
    """The same run of traces from each of the step's inputs."""
    extra: Any = None
    """What one node of a step hands to the next: encoded bytes, a call to make."""
    amplitudes: Amplitudes | None = None
    """As last measured. They still hold if the samples are the very same array."""

    @classmethod
    def of(cls, *traces: Traces, amplitudes: Amplitudes | None = None) -> Load:
        """Wrap traces, of which there is at least one."""
        return cls(int(traces[0].record_numbers[0]), traces, amplitudes=amplitudes)


class Node:
    """One part of a step's doing."""

    def __init__(self, stage: Stage, owned: range = EVERY_RECORD) -> None:
        self.stage = stage
        self.owned = owned
        """The records that count here. A worker reads others too, as a sweep's neighbours."""
        self.consumers: list[tuple[Node, int]] = []
        """Each node that comes next, with the number of the input by which it takes the loads."""


class Work(Node, ABC):
    """Needs nothing but its load, so it runs on any thread and in any order."""

    @abstractmethod
    def run(self, load: Load, account: Account) -> Load | None:
        """Do the work, and book it in an account of its own. None means that nothing is left."""


class Gate(Node, ABC):
    """Sees the loads one by one and in order, on the main thread. It may hold some back."""

    @abstractmethod
    def push(self, port: int, load: Load, account: Account) -> Iterable[Load]:
        """Take the next load of one input, and give those that can go on."""

    def end(self, port: int, account: Account) -> Iterable[Load]:
        """Give what is still held, now that this input has ended."""
        return ()

    @property
    def is_done(self) -> bool:
        """After `end`, whether all its inputs have ended."""
        return True
