"""`startjob schema`."""

from __future__ import annotations

import json

from jobrunner.cli.arguments import command_parser
from jobrunner.cli.status import DONE
from jobrunner.job.schema import job_schema


def run(arguments: list[str]) -> int:
    """Print the JSON Schema of YAML jobs."""
    command_parser("schema").parse_args(arguments)
    print(json.dumps(job_schema(), indent=2))
    return DONE
