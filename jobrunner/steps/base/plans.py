"""What a step will do with the stream it was shown. Threads and workers follow from this alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self

from jobrunner.files.sink import Encoder
from jobrunner.log import Log
from jobrunner.steps.base.shapes import SAME_TRACES, Shape
from jobrunner.steps.base.views import Overview, View
from jobrunner.text import Text
from jobrunner.traces.arrays import Numbers
from jobrunner.traces.record import Record, Traces
from jobrunner.traces.stream import Stream

if TYPE_CHECKING:
    from jobrunner.files.input import Input
    from jobrunner.files.programs import ProgramFolders
    from jobrunner.steps.base.stored import Stored


class Context(Protocol):
    """Lends a step what it needs from the job while it plans. Paths are as the job spells them."""

    @property
    def seed(self) -> int:
        """The job's seed for random numbers."""

    @property
    def log(self) -> Log:
        """The log for the plan's notes and warnings."""

    @property
    def programs(self) -> ProgramFolders:
        """The outside programs that the command line allows."""

    def paths_for(self, given: str) -> Sequence[str]:
        """List the files that a path or pattern named in `Step.reads` stands for, in order."""

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        """Do work on each item, perhaps side by side on workers, so both must pickle."""

    def input(self, path: str) -> Input | Stream:
        """Open a trace file named in `Step.reads`, or standard input for "-".

        For a file that an earlier pipeline has yet to write, it is the stream that one promised.
        Such a plan never runs: the step is planned again once the file is there.
        """

    def text(self, path: str) -> Text | None:
        """Read a text file in `Step.reads`; None if an earlier pipeline has yet to write it."""


def _nothing_to_add(log: Log) -> None:
    return None


def _no_views(*records: Record) -> Sequence[View]:
    return ()


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Says what a step will put out, and what the engine must give it."""

    output: Stream
    shape: Shape = SAME_TRACES
    """What becomes of the records and traces. The engine derives `output.outline` from it."""
    sees: Literal["trace", "record"] = "trace"
    """With "trace", the step gets any run of `Traces`; with "record", only whole records."""
    group: int = 1
    """Above 1, the step gets so many whole records as one `Traces`; fewer only at the end."""
    copies: float = 2
    """For a step that sees whole records: its peak memory, as a multiple of what it sees."""
    used: Mapping[str, object] = field(default_factory=dict)
    """Values as the plan settled them, for the listing: by parameter name, or under any label."""
    views: Callable[..., Sequence[View]] = _no_views
    """The step's own pictures for the report, from one record of each input."""
    overview: Overview | None = None
    """The step's pictures of the whole stream."""
    conclude: Callable[[Log], None] = _nothing_to_add
    """Shown the whole run's log at the end, to add what only the totals can tell."""

    @property
    def needs_whole_records(self) -> bool:
        """Whether the engine must gather whole records for the step."""
        return self.sees == "record" or self.group > 1

    def records_out(self, records: int) -> int | None:
        """Count the records that come of the first so many; None if only the run can tell."""
        return self.shape.records_out(records, self.group)

    def applied_to(self, stream: Stream) -> Self:
        """Return the plan with the output that its shape makes of this input."""
        return replace(self, output=self.shape.describe(self.output, stream.outline, self.group))


@dataclass(frozen=True, kw_only=True)
class Source(Plan):
    """Makes traces, from a file or from nothing."""

    batches: Callable[[range | None, Log], Iterator[Callable[[Log], Traces]]]
    """For these record numbers, or for all: in order, calls that any thread may make."""
    traces: int | None = None
    """How many there will be, for the progress bar."""
    fetch: Callable[[Numbers], Traces] | None = None
    """Reads any rows, from 0, again; a step that needs the whole stream then keeps no copy."""


@dataclass(frozen=True, kw_only=True)
class Transform(Plan):
    """Takes traces and gives traces."""

    apply: Callable[..., Traces]
    """``apply(traces, log)``, or ``apply(traces, other, log)`` for a step with two inputs.

    With ``sees="record"`` it gets one `Record` at a time. It runs on any thread, in any order, and
    leaves its arguments as they are. A trace's result must not depend on which other records came
    along with it.
    """


class Neighbourhood(Protocol):
    """Holds the records that a `Sweep` needs at once. It may start at any record of the stream."""

    def push(self, prepared: Any) -> Iterable[Any]:
        """Take the next record, and give back those whose neighbours have now all been seen."""

    def drain(self) -> Iterable[Any]:
        """Give back the rest."""


@dataclass(frozen=True, kw_only=True)
class Sweep(Plan):
    """Makes a record from each record and its neighbours. Only the window works in order."""

    sees: Literal["trace", "record"] = "record"
    neighbours: int
    """How many records on each side bear on a record's result."""
    prepare: Callable[[Record, Log], Any]
    window: Callable[[], Neighbourhood]
    finish: Callable[[Any, Log], Traces]


@dataclass(frozen=True, kw_only=True)
class WholeStream(Plan):
    """Needs all its input before it gives a trace, as a sort does.

    It ends one pipeline in scratch storage, and starts the next from there. Later steps are checked
    against `output`, and are planned again on what `resume` returns.
    """

    shape: Shape = field(default_factory=Shape.regrouped)
    resume: Callable[[Stored, Log], Source]
    """Plans the second half. Each worker calls it too, so the heavy work belongs in the batches."""
    words: Sequence[str] = ()
    """The header words that `Stored.columns` must hold."""
    condense: Callable[[Traces, Log], Traces] | None = None
    """Turns each batch into the traces to store; with ``sees="record"``, several whole records."""


@dataclass(frozen=True, kw_only=True)
class Sink(Plan):
    """Writes a file, and passes the traces on as they came."""

    path: str
    encoder: Encoder
    stored: Stream | None = None
    """What a later pipeline will find on reading the file, if it is a trace file."""
