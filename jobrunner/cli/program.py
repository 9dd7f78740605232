"""`startjob mute -Nin.sgy -Oout.sgy -tm50`: one step as a program, with its man page's flags."""

from __future__ import annotations

from pathlib import Path

from jobrunner.cli.arguments import Parser, count
from jobrunner.cli.execute import execute
from jobrunner.decks.command_line import parse_command_line
from jobrunner.decks.flags import parameter_flags
from jobrunner.job.build import build_job
from jobrunner.runs.options import RunOptions
from jobrunner.steps.base.registry import find_step

HELP_FLAGS = {"-?", "-h", "-H", "-help", "--help"}


def run(name: str, arguments: list[str]) -> int:
    step = find_step(name)
    assert step is not None, name
    if HELP_FLAGS.intersection(arguments) - {f"-{flag}" for flag in parameter_flags(step)}:
        from jobrunner.cli.step_help import show_step

        show_step(step, stderr=True)
        return 0

    parser = Parser(prog=f"startjob {step.name}", add_help=False, allow_abbrev=False)
    parser.add_argument("--threads", type=count)
    parser.add_argument("--quiet", action="store_true")
    options, flags = parser.parse_known_args(arguments)
    return execute(
        lambda: build_job(parse_command_line(step, flags, Path.cwd())),
        RunOptions(single=True, threads=options.threads),
        quiet=options.quiet,
    )
