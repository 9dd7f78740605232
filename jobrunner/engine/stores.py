"""The scratch that a run holds for its whole-stream steps, from first write to last read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress

from jobrunner.engine.planning.pipelines import Pipeline
from jobrunner.engine.planning.stage import Stage
from jobrunner.engine.storage import StoreEncoder, StoreIndex, row_bytes
from jobrunner.files.output_file import StagedOutput
from jobrunner.files.scratch import Scratch
from jobrunner.log import Log
from jobrunner.steps.base import Sink
from jobrunner.traces.stream import Stream, traces_by_file_size


class Stores:
    """Opens a scratch file for each first half, and deletes it once no pipeline will read it."""

    def __init__(self, scratch: Scratch) -> None:
        self.indices: dict[int, StoreIndex] = {}
        """By step."""
        self._scratch = scratch
        self._files: dict[int, StagedOutput] = {}

    def require_room(self, stage: Stage) -> None:
        """Refuse a first half whose input is known not to fit."""
        encoder, (stream,) = _encoder(stage), stage.inputs
        traces = _known_traces(stream) if encoder.copies and not encoder.plan.condense else 0
        self._scratch.require_room(traces * row_bytes(stream))

    def open(self, stage: Stage) -> StagedOutput:
        """Begin the scratch file of a first half."""
        self._delete(stage.index)
        file = self._files[stage.index] = self._scratch.new_file()
        return file

    def seal(self, stage: Stage, log: Log) -> None:
        """Index what a first half has stored."""
        encoder = _encoder(stage)
        self.indices[stage.index] = StoreIndex.take_from(
            log,
            stage.inputs[0],
            encoder.plan.words,
            self._files[stage.index].path,
            lender=None if encoder.copies else stage.sources[0],
        )

    def read_by(self, pipeline: Pipeline) -> Iterator[int]:
        """List the steps whose stored or lent traces a pipeline reads."""
        for index in filter(self.indices.__contains__, pipeline.steps):
            step: int | None = index
            while step is not None:
                yield step
                step = self.indices[step].lender if step in self.indices else None

    def keep_for(self, pipelines: Iterable[Pipeline]) -> set[int]:
        """Delete the scratch that none of these pipelines reads, and list the steps still read."""
        needed = {step for each in pipelines if self._files for step in self.read_by(each)}
        for index in [index for index in self._files if index not in needed]:
            self._delete(index)
        return needed

    def _delete(self, index: int) -> None:
        self.indices.pop(index, None)
        if file := self._files.pop(index, None):
            file.discard()
            with suppress(OSError):
                file.path.unlink()


def _known_traces(stream: Stream) -> int:
    """Count a stream's traces, with no pass over the headers where the file's size tells."""
    if (traces := traces_by_file_size(stream)) is not None:
        return traces
    sizes = stream.outline.sizes()
    return 0 if sizes is None else int(sizes.sum())


def _encoder(stage: Stage) -> StoreEncoder:
    assert isinstance(stage.plan, Sink)
    assert isinstance(stage.plan.encoder, StoreEncoder)
    return stage.plan.encoder
