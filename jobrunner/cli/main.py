"""The `startjob` command. It imports next to nothing until it knows what is asked."""

from __future__ import annotations

import os
import signal
import sys
from importlib import import_module
from typing import NoReturn

from jobrunner.cli.arguments import COMMANDS, job_parser
from jobrunner.cli.status import BY_SIGNAL, DONE, REFUSED, report
from jobrunner.errors import JobError, RunError, StartjobError, suggestion, system_reason


def main() -> NoReturn:
    """Run the command line, and end the process."""
    from jobrunner.cli.process import leave, prepare

    prepare()
    leave(run_command(sys.argv[1:]))


def run_command(arguments: list[str]) -> int:
    """Do what the arguments ask, print any error, and return the exit status."""
    from jobrunner.signals import interruptible, signal_number

    try:
        with interruptible():
            status = _dispatch(arguments)
            sys.stdout.flush()
            return status
    except StartjobError as error:
        return report(error)
    except SystemExit as request:  # argparse's, after --help or --version
        return int(request.code or DONE)
    except BrokenPipeError:
        return BY_SIGNAL + signal.SIGPIPE
    except KeyboardInterrupt as interrupt:
        print("startjob: stopped", file=sys.stderr)
        return BY_SIGNAL + signal_number(interrupt)
    except OSError as error:
        named = f": {error.filename}" if error.filename else ""
        return report(RunError(f"startjob: {system_reason(error)}{named}"))


def _dispatch(arguments: list[str]) -> int:
    if not arguments:
        job_parser().print_help(sys.stderr)
        return REFUSED
    first, rest = arguments[0], arguments[1:]
    if first == "help":
        return _dispatch([*rest[:1], "--help"])
    if first in COMMANDS:
        return int(import_module(f"jobrunner.cli.commands.{first}").run(rest))
    if not first.startswith("-") and os.sep not in first and "." not in first:
        from jobrunner.steps.base.registry import step_names

        if first.lower() in step_names():
            from jobrunner.cli import program

            return program.run(first.lower(), rest)
        if not os.path.lexists(first):
            raise JobError(f'"{first}" is not a job file, a command or a step{_hint(first, rest)}')

    options = job_parser().parse_intermixed_args(arguments)
    if options.threads != 1 and not (options.each or options.workers or options.scheduler):
        from pathlib import Path

        from jobrunner.files import head_start

        head_start.begin(Path(options.job))
    from jobrunner.cli import job

    return job.run(options)


def _hint(word: str, rest: list[str]) -> str:
    from jobrunner.steps.base.registry import step_names

    if word == "run":
        return f"; a job needs no command: startjob {rest[0] if rest else 'JOB'}"
    files = [entry.name for entry in os.scandir() if entry.is_file()]
    named = [name for name in sorted(files) if name.rpartition(".")[0] == word]
    named.sort(key=lambda name: not name.endswith((".job", ".yaml")))
    near = (
        f'; did you mean "{named[0]}"?' if named else suggestion(word, [*COMMANDS, *step_names()])
    )
    return near or "; see `startjob --help`"
