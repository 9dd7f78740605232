"""Argument parsing that the commands share."""

from __future__ import annotations

import argparse
import re
from typing import NoReturn

from jobrunner.errors import JobError, suggestion

COMMANDS = {
    "check": "Validate jobs and show their plans; write nothing",
    "convert": "Turn decks into YAML jobs, or a YAML job into a deck",
    "info": "Describe a trace file",
    "diff": "Compare two trace files",
    "plot": "Draw a record or a time slice",
    "archive": "Pack a run, with its inputs, into a zip file",
    "verify": "Check an archive or a run folder against its checksums",
    "replay": "Run an archive again and compare the results",
    "steps": "List the steps, or explain one",
    "schema": "Print the JSON Schema of YAML jobs, for editors",
    "examples": "Copy the example jobs into a folder",
    "shims": "Write commands named mute, eign and so on, for old scripts",
}
"""Each is the module of that name in `jobrunner.cli.commands`."""


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        unknown = re.match(r"unrecognized arguments: (--[\w-]+)", message)
        hint = suggestion(unknown[1], self._option_string_actions) if unknown else ""
        raise JobError(f"{self.prog}: {message}{hint or f'; see `{self.prog} --help`'}")


def command_parser(name: str) -> Parser:
    return Parser(prog=f"startjob {name}", description=COMMANDS[name] + ".", allow_abbrev=False)


def add_set_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        type=assignment,
        action="append",
        default=[],
        help="give a variable of the job another value",
    )


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not re.fullmatch(r"\w+", name):
        raise argparse.ArgumentTypeError(f'"{text}" is not NAME=VALUE')
    return name, value


def count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,4}", text) or int(text) < 1:
        raise argparse.ArgumentTypeError(f'"{text}" is not a whole number from 1 to 9999')
    return int(text)
