"""`startjob steps`."""

from __future__ import annotations

import sys

from jobrunner.cli.arguments import command_parser
from jobrunner.cli.status import DONE
from jobrunner.cli.step_help import show_step
from jobrunner.errors import StartjobError
from jobrunner.job.reference import as_markdown, summary
from jobrunner.listing.tables import table
from jobrunner.steps.base.registry import all_steps, require_step, step_names


def run(arguments: list[str]) -> int:
    parser = command_parser("steps")
    parser.add_argument("name", metavar="NAME", nargs="?", help="the step to explain")
    parser.add_argument("--markdown", action="store_true", help="print the reference as Markdown")
    given = parser.parse_args(arguments)

    if given.markdown:
        print(*as_markdown([require_step(given.name)] if given.name else all_steps()), sep="\n")
    elif given.name:
        show_step(require_step(given.name))
    else:
        print(*table([(name, _summary(name)) for name in step_names()]), sep="\n", flush=True)
        print("\n`startjob steps NAME` explains one.", file=sys.stderr)
    return DONE


def _summary(name: str) -> str:
    try:
        return summary(require_step(name))
    except StartjobError as error:  # one broken plug-in should not hide the rest
        return str(error)
