"""`startjob archive`."""

from __future__ import annotations

from pathlib import Path

from jobrunner.archive.pack import PackOptions, pack
from jobrunner.cli.arguments import add_data_option, command_parser, not_negative
from jobrunner.cli.status import DONE
from jobrunner.cli.summary import say
from jobrunner.listing.tables import folded, table
from jobrunner.wording import byte_size


def run(arguments: list[str]) -> int:
    """Archive a run, list what was packed, and return the exit status."""
    parser = command_parser("archive")
    add = parser.add_argument
    add("run_dir", metavar="RUN_DIR", type=Path, help="the run's folder, or its manifest.json.2")
    add("-o", "--output", metavar="X.zip", type=Path, required=True, help="the archive to write")
    add("--with-outputs", action="store_true", help="keep the output traces too")
    add(
        "--max-input-mb",
        metavar="MB",
        type=not_negative,
        help="of a larger input keep only the hash; 0 leaves all inputs out",
    )
    add_data_option(parser, "inputs that have moved or came through a pipe")
    given = parser.parse_args(arguments)
    if str(given.output) == "-":
        parser.error("give the archive a file name")

    limit = None if given.max_input_mb is None else given.max_input_mb * 10**6
    packed = pack(given.run_dir, given.output, PackOptions(given.with_outputs, limit, given.data))
    where = f" in {given.output}, {byte_size(given.output.stat().st_size)}"
    say(f"{packed.archive.manifest.job.name}: archived", where, "bold green")
    rows = [
        (file.role, file.name, byte_size(file.size or 0), held.extent)
        for file, held in packed.archive.files
    ]
    for line in table(folded(rows, lambda row: (row[0], row[3]), 1), right=(2,)):
        say("  ", line)
    for (warning,) in folded(([each] for each in packed.warnings), len, 0):
        say("warning  ", warning, "yellow")
    return DONE
