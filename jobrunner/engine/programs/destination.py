"""Where the output of the last program in a chain goes, and what it must be."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path, PurePath

from jobrunner.engine.answering import answered
from jobrunner.engine.files import Files
from jobrunner.engine.programs.children import Printed
from jobrunner.engine.programs.order import ProgramOrder
from jobrunner.engine.programs.output import ProgramOutput
from jobrunner.errors import StartjobError
from jobrunner.files.hashing import file_chunks
from jobrunner.files.output_file import StagedOutput
from jobrunner.files.programs import Executable
from jobrunner.formats.options import NONE
from jobrunner.formats.registry import all_formats
from jobrunner.log import Log
from jobrunner.steps.base import Source
from jobrunner.traces.stream import Stream

_NOT_TRACES = (
    ".txt", ".text", ".asc", ".ascii", ".csv", ".par", ".lis", ".list", ".log", ".bin", ".raw",
    ".ps", ".eps",
)  # fmt: skip
_MOST_UNSEEN_BYTES = 2**24
_MOST_PRINTED_BYTES = 10**9


class Destination:
    """Gives a program a real, seekable file to write to, unless it is a sink."""

    def __init__(
        self,
        index: int,
        executable: Executable,
        order: ProgramOrder,
        files: Files,
        new_scratch: Callable[[], Path],
        input_key: str | None,
    ) -> None:
        """Open the file. Its traces are keyed on `input_key`, unless the step gives a key."""
        self._step, self._files = order.steps[index], files
        self._is_taken = order.takers[index] > 0
        self._target = self._step.writes().get("stdout")
        self._staged: StagedOutput | None = None
        self.path: Path | None = None
        """None for a sink."""
        if self._target and not (self._step.append or files.is_stream(self._target)):
            staged = files.output(self._target)
            assert isinstance(staged, StagedOutput)
            self._staged, self.path = staged, staged.path
        elif self._target or self._is_taken:
            self.path = new_scratch()
        self._must_be_traces = self._is_taken or not self._may_hold_anything(index, order)
        key = self._step.key or (input_key if self._is_taken else NONE)
        self._output = self.path and ProgramOutput(
            self.path, executable.path.name, executable.format, key
        )
        self._next_look, self._has_traces = 1, False

    def watch(self, printed: Printed, foresee: Callable[[Stream], None]) -> None:
        """Look at the output as it grows, and tell `foresee` of its first traces."""
        if printed.size > _MOST_PRINTED_BYTES and self._step.stdout is None:
            raise StartjobError(
                f"it has printed over {_MOST_PRINTED_BYTES // 10**6:,} MB, which no file or step "
                "takes; send its output to a file, or to /dev/null"
            )
        if not self._output or not self._must_be_traces:
            return
        if (size := self._output.path.stat().st_size) < self._next_look:
            return
        self._next_look = size + min(size, _MOST_UNSEEN_BYTES)
        self._output.check_latest()
        if not self._has_traces and (stream := self._output.first_traces()):
            self._has_traces = True
            if self._is_taken:
                foresee(stream)

    def finish(self, held: ExitStack, log: Log) -> Source | None:
        """Check the output, pass it to its file, and return its traces if it has any."""
        if not self._output:
            return None
        source = None
        if self._must_be_traces or _starts_as_traces(self._output):
            # What the reader had to infer matters only to a step that takes the traces.
            reader = held.enter_context(self._output.opened(log if self._is_taken else Log()))
            # Later pipelines may ask about the stream when its scratch has gone.
            stream = answered(reader.stream) if self._is_taken else reader.stream
            source = Source(output=stream, batches=reader.batches, traces=reader.traces)
        if self._staged:
            self._staged.filled_elsewhere(self._output.path.stat().st_size)
            self._staged.close()
        elif self._target:
            self._pass_on(self._output.path, self._target)
        return source

    def _pass_on(self, path: Path, target: str) -> None:
        output = self._files.output(target, append=self._step.append)
        for chunk in file_chunks(path):
            output.write(chunk)
        output.close()

    def _may_hold_anything(self, index: int, order: ProgramOrder) -> bool:
        """Tell whether its name or its use shows that the file is not meant for traces."""
        if self._target is None:
            return True
        suffix = PurePath(self._target).suffix.lower()
        if any(suffix in each.extensions for each in all_formats()):
            return False
        real = self._files.real(self._target)
        readers = order.namers(self._target) + [
            at
            for at, step in order.steps.items()
            if real in map(self._files.real, step.reads().values())
        ]
        is_passing = self._files.is_scratch(self._target) or max(readers, default=0) > index
        return is_passing or suffix in _NOT_TRACES


def _starts_as_traces(output: ProgramOutput) -> bool:
    with suppress(StartjobError):
        return output.first_traces() is not None
    return False
