"""Keeps `startjob NAME` working for a job file or plug-in whose name has since become ours."""

from __future__ import annotations

import os

from jobrunner.cli.arguments import COMMANDS, job_parser
from jobrunner.errors import StartjobError

_COMMANDS_OF_FIRST_RELEASE = frozenset({
    "archive", "check", "convert", "diff", "examples", "info", "plot", "replay", "schema", "shims",
    "steps", "verify",
})  # fmt: skip


def is_plug_in_command(name: str) -> bool:
    """Tell whether a plug-in has the name of a command that release 0.1.0 lacked."""
    if name not in COMMANDS or name in _COMMANDS_OF_FIRST_RELEASE:
        return False
    from jobrunner.steps.base.registry import plug_in_for

    return plug_in_for(name) is not None


def is_job_call(name: str, arguments: list[str]) -> bool:
    """Tell whether release 0.1.0 would have run a job file, where we have a command or step."""
    if name in _COMMANDS_OF_FIRST_RELEASE or not os.path.isfile(name):  # noqa: PTH113
        return False
    from pathlib import Path  # commands start sooner without it

    from jobrunner.loading import is_yaml, read_job_file, resembles_deck
    from jobrunner.steps.base.registry import STEPS_OF_FIRST_RELEASE, plug_in_for

    was_step = name.lower() in STEPS_OF_FIRST_RELEASE or plug_in_for(name.lower())
    if was_step or {"-h", "--help"} & {*arguments}:
        return False
    try:
        job_parser().parse_intermixed_args([name, *arguments])
        text, _ = read_job_file(Path(name))
    except StartjobError:
        return False
    # `startjob headers line.sgy > headers` leaves a file of that name, which is no job.
    return is_yaml(text) or resembles_deck(text)
