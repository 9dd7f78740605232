"""What a step will do with the stream it was shown. Threads and workers follow from this alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Protocol

from jobrunner.files.sink import Encoder
from jobrunner.log import Log
from jobrunner.steps.base.views import Overview, View
from jobrunner.text import Text
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.stream import Stream

if TYPE_CHECKING:
    from jobrunner.files.input import Input


class Context(Protocol):
    """What the job lends to a step while it plans. Paths are as the job spells them."""

    @property
    def seed(self) -> int: ...

    @property
    def log(self) -> Log:
        """For the plan's notes and warnings."""

    def paths_for(self, given: str) -> Sequence[str]:
        """List the files that a path or pattern named in `Step.reads` stands for, in order."""

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        """Do work on each item, perhaps side by side on workers, so both must pickle."""

    def input(self, path: str) -> Input | Stream:
        """A trace file named in `Step.reads`, or standard input for "-".

        For a file that an earlier pipeline has yet to write, it is the stream that one promised.
        Such a plan never runs: the step is planned again once the file is there.
        """

    def text(self, path: str) -> Text | None:
        """A text file named in `Step.reads`; None if an earlier pipeline has yet to write it."""


def _one_for_one(records: int) -> int:
    return records


def _nothing_to_add(log: Log) -> None:
    return None


def _no_views(*records: Record) -> Sequence[View]:
    return ()


@dataclass(frozen=True, kw_only=True)
class Plan:
    output: Stream
    used: Mapping[str, object] = field(default_factory=dict)
    """Values as the plan settled them, for the listing: by parameter name, or under any label."""
    records_out: Callable[[int], int] = _one_for_one
    """How many records come out of the first so many that go in."""
    keeps_shape: bool = False
    """For a step that `reshapes`: this plan adds and drops no trace, so none needs a new number."""
    unsplittable: str | None = None
    """Why workers cannot each take a range of records, if they cannot."""
    views: Callable[..., Sequence[View]] = _no_views
    """The step's own pictures for the report, from one record of each input."""
    overview: Overview | None = None
    """The step's pictures of the whole stream."""
    conclude: Callable[[Log], None] = _nothing_to_add
    """Shown the whole run's log at the end, to add what only the totals can tell."""


@dataclass(frozen=True, kw_only=True)
class Transform(Plan):
    """Traces in, traces out."""

    apply: Callable[..., Traces]
    """``apply(traces, log)``, or ``apply(traces, other, log)`` for a step with two inputs.

    It runs on any thread, in any order, and leaves its arguments as they are. A trace's result
    must not depend on which other records came along with it.
    """
    sees: Literal["trace", "record"] = "trace"
    """With "trace", `apply` gets any run of `Traces`; with "record", one whole `Record`."""
    group: int = 1
    """Above 1, `apply` gets so many whole records as one `Traces`; fewer only at the end."""


class Window(Protocol):
    """The records that a `Sweep` holds. It may start at any record of the stream."""

    def push(self, prepared: Any) -> Iterable[Any]:
        """Take the next record, and give back those whose neighbours have now all been seen."""

    def drain(self) -> Iterable[Any]:
        """Give back the rest."""


@dataclass(frozen=True, kw_only=True)
class Sweep(Plan):
    """A record out for each record and its neighbours. Only the window works in order."""

    neighbours: int
    """How many records on each side bear on a record's result."""
    prepare: Callable[[Record, Log], Any]
    window: Callable[[], Window]
    finish: Callable[[Any, Log], Traces]


@dataclass(frozen=True, kw_only=True)
class Source(Plan):
    """Traces from a file, or from nothing."""

    batches: Callable[[range | None, Log], Iterator[Callable[[Log], Traces]]]
    """For these record numbers, or for all: in order, calls that any thread may make."""
    traces: int | None = None
    """How many there will be, for the progress bar."""


@dataclass(frozen=True, kw_only=True)
class Sink(Plan):
    """Writes a file, and passes the traces on as they came."""

    path: str
    encoder: Encoder
    stored: Stream | None = None
    """What a later pipeline will find on reading the file, if it is a trace file."""
