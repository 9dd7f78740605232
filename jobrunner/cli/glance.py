"""Reading for `plot` and `view`, which stop once they have what they will show."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from pydantic import Field

from jobrunner.api.memory import step_call
from jobrunner.cli.trace_files import read_options
from jobrunner.files.patterns import is_pattern
from jobrunner.job.model import STANDARD_STREAM, Call
from jobrunner.log import Log
from jobrunner.plots.stacks import StackJoiner
from jobrunner.steps.base import Context, Source
from jobrunner.steps.read import Read
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream


class _ReadUntil(Read):
    """Stops after the last record to be shown, so that a glance at a large file is quick."""

    last_record: int = Field(exclude=True)
    whole_stack: bool = Field(exclude=True)

    def plan(self, context: Context, *inputs: Stream) -> Source:
        whole = super().plan(context, *inputs)

        def batches(records: range | None, log: Log) -> Iterator[Callable[[Log], Traces]]:
            joiner = StackJoiner(self.whole_stack)
            for decode in whole.batches(records, log):
                traces = decode(log)
                yield partial(_decoded, traces)
                if any(each.record_numbers[-1] > self.last_record for each in joiner.push(traces)):
                    return

        return replace(whole, batches=batches)


def _decoded(traces: Traces, log: Log) -> Traces:
    return traces


def read_call(
    given: argparse.Namespace, paths: list[str], last_record: int | None, whole_stack: bool = False
) -> Call:
    """Makes a `read` with the command's options. `whole_stack` counts a stack as one record."""
    values = {**asdict(read_options(given)), "path": paths[0] if len(paths) == 1 else paths}
    if last_record is None:
        return step_call(Read, values, ())
    return step_call(
        _ReadUntil, values | {"last_record": last_record, "whole_stack": whole_stack}, ()
    )


def title_of(paths: list[str]) -> str:
    """Names a file, or a list of files, above a picture."""
    if paths == [STANDARD_STREAM]:
        return "standard input"
    first = paths[0] if is_pattern(paths[0]) else Path(paths[0]).name
    return first + f" and {len(paths) - 1:,} more" * (len(paths) > 1)
