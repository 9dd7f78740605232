"""The read step's options as flags, for the commands that open a trace file themselves."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jobrunner.errors import JobError
from jobrunner.files.input import Input
from jobrunner.formats.options import (
    ReadOptions,
    parse_format,
    parse_interval,
    parse_key,
    parse_map,
    parse_sample_format,
)


def open_input(name: str) -> Input:
    if name == "-":
        return Input(None, "standard input", hashing=False)
    return Input(Path(name), name, hashing=False)


def add_read_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("as for the read step").add_argument
    add(
        "--key",
        "--read.key",
        metavar="WORD",
        type=_checked(parse_key),
        help="the word that makes records, or none",
    )
    add(
        "--map",
        metavar="WORD=BYTE",
        action="append",
        default=[],
        help="where a header word is kept, as in LinInd=9",
    )
    add(
        "--interval-ms",
        "--interval_ms",
        metavar="MS",
        type=_checked(parse_interval),
        help="the sample interval, where the file's is missing or wrong",
    )
    add("--salvage", action="store_true", help="keep the whole traces of a file that is cut short")
    add(
        "--format",
        "--read.format",
        type=_checked(parse_format),
        help="segy, su or usp, if detection fails",
    )
    add(
        "--byte-order",
        "--byte_order",
        "--read.byte_order",
        type=str.lower,
        choices=["big", "little"],
        help="likewise",
    )
    add(
        "--sample-format",
        "--sample_format",
        "--read.sample_format",
        metavar="NAME",
        type=_checked(lambda text: parse_sample_format(text).name),
        help="ieee, ibm, int16 or a SEG-Y code, where the header is wrong",
    )


def read_options(given: argparse.Namespace) -> ReadOptions:
    entries = [entry.partition("=") for text in given.map for entry in text.split(",")]
    try:
        mapped = parse_map({word: position for word, _, position in entries})
    except ValueError as error:
        raise JobError(f"--map: {error}") from None
    return ReadOptions(
        key=given.key,
        map=mapped,
        interval_ms=given.interval_ms,
        salvage=given.salvage,
        format=given.format,
        byte_order=given.byte_order,
        sample_format=given.sample_format,
    )


def _checked(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def check(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return check
