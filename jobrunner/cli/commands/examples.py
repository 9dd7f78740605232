"""`startjob examples`."""

from __future__ import annotations

import sys
from pathlib import Path

import jobrunner
from jobrunner.cli.arguments import command_parser
from jobrunner.cli.status import DONE
from jobrunner.errors import JobError
from jobrunner.files.outputs import save


def run(arguments: list[str]) -> int:
    """Copy the example jobs into a folder."""
    parser = command_parser("examples")
    parser.add_argument("folder", metavar="DIR", type=Path, help="made if it is not there")
    parser.add_argument("--force", action="store_true", help="replace examples that were edited")
    given = parser.parse_args(arguments)

    copies = {given.folder / path.name: path.read_bytes() for path in _examples()}
    edited = [str(to) for to, text in copies.items() if to.is_file() and to.read_bytes() != text]
    if edited and not given.force:
        raise JobError(f"this would replace {', '.join(edited)}; use another folder, or --force")
    for target, content in copies.items():
        save(target, content)
        print(target)
    print(
        f"Each makes its own input. Try: startjob {given.folder}/ground-roll.job", file=sys.stderr
    )
    return DONE


def _examples() -> list[Path]:
    package = Path(jobrunner.__file__).parent
    # A wheel carries them in the package; a checkout keeps them beside it.
    return sorted([*package.glob("examples/*.job")] or package.parent.glob("jobs/examples/*.job"))
