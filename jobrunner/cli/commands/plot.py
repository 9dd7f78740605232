"""`startjob plot`: a job of two steps, read and plot, that leaves no listing."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import get_args

from pydantic import Field

from jobrunner.api.memory import run_calls, step_call
from jobrunner.cli.arguments import command_parser
from jobrunner.cli.status import DONE
from jobrunner.cli.trace_files import add_read_options, read_options
from jobrunner.errors import JobError, printable
from jobrunner.job.model import STANDARD_STREAM, compact
from jobrunner.log import Log
from jobrunner.steps.base import Context, Source, Step
from jobrunner.steps.plot import Plot
from jobrunner.steps.read import Read
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import Stream

_OPTIONS = [name for name in Plot.model_fields if name not in ("path", *Step.model_fields)]


class _ReadUntil(Read):
    """Stops after the record to be drawn, so that a glance at a large file is quick."""

    last_record: int = Field(exclude=True)

    def plan(self, context: Context, *inputs: Stream) -> Source:
        whole = super().plan(context, *inputs)

        def batches(records: range | None, log: Log) -> Iterator[Callable[[Log], Traces]]:
            for decode in whole.batches(records, log):
                traces = decode(log)
                yield partial(_decoded, traces)
                if traces.record_numbers[-1] > self.last_record:
                    return

        return replace(whole, batches=batches)


def _decoded(traces: Traces, log: Log) -> Traces:
    return traces


def run(arguments: list[str]) -> int:
    given = _parser().parse_args(arguments)
    name = "standard input" if given.file == STANDARD_STREAM else Path(given.file).name
    if given.output == STANDARD_STREAM and sys.stdout.isatty():
        raise JobError("a picture is not written to a terminal; name a file, as in -o shot.png")
    chosen = {key: value for key in _OPTIONS if (value := getattr(given, key)) is not None}
    plot = step_call(Plot, {"title": name, **chosen, "path": given.output}, (0,))
    assert isinstance(plot.step, Plot)

    reading = {**asdict(read_options(given)), "path": given.file}
    if plot.step.slice_ms is None:
        read = step_call(_ReadUntil, {**reading, "last_record": plot.step.record}, ())
    else:
        read = step_call(Read, reading, ())
    finished = run_calls([read, plot])
    for stage in finished.stages:
        for warning in finished.step_warnings(stage):
            print(f"warning  {stage.name}: {printable(warning)}", file=sys.stderr)
    return DONE


def _parser() -> argparse.ArgumentParser:
    parser = command_parser("plot")
    parser.add_argument("file", metavar="FILE", help="SEG-Y, SU or USP; - for standard input")
    parser.add_argument("-o", "--output", metavar="X.png", required=True, help="the PNG to write")
    for name in _OPTIONS:
        field = Plot.model_fields[name]
        choices = [each for each in get_args(field.annotation) if isinstance(each, str)]
        text = str(field.description)
        default = f" (default: {compact(field.default)})" if field.default else ""
        parser.add_argument(
            "--" + name.replace("_", "-"),
            metavar="|".join(choices) or ("TEXT" if field.annotation is str else "N"),
            help=text[0].lower() + text[1:] + default,
        )
    add_read_options(parser)
    return parser
