"""Telling a trace file's format from its content."""

from __future__ import annotations

from jobrunner.errors import StartjobError
from jobrunner.files.input import Input
from jobrunner.formats.framing import FIRST_BYTES, FileDescription, Match
from jobrunner.formats.options import ReadOptions
from jobrunner.formats.registry import all_formats, format_named
from jobrunner.formats.segy.file_header import HEADER_BYTES, is_text
from jobrunner.log import Log
from jobrunner.traces.layout import FORMAT_NAMES

_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive; unpack it first",
    b"BZh": "compressed with bzip2; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file that it stands for",
}


def detect(input: Input, options: ReadOptions, log: Log) -> FileDescription:
    input.peek(FIRST_BYTES, 1)  # a pipe no longer than this now knows its size, as a file does
    guesses: list[Match] = []
    for format in [format_named(options.format)] if options.format else all_formats():
        if match := format.find(input, options):
            guesses.append(match)
            if match.sure:
                break
    if not guesses:
        raise StartjobError(f'"{input.name}" {_why_not(input, options)}')
    framing = max(guesses, key=lambda guess: guess.sure).framing
    return framing.format.describe(input, framing, options, log)


def _why_not(input: Input, options: ReadOptions) -> str:
    start = input.peek(0, 4096)
    if input.cut_short and len(start) < 4096:
        return f"is cut short: its gzip data ends after {len(start)} bytes, before any trace"
    if not start:
        return "is empty" + ("" if input.repeatable else ": nothing came through the pipe")
    for magic, what in _OTHER_FILES.items():
        if start.startswith(magic):
            return f"is {what}"
    wanted = FORMAT_NAMES[options.format] if options.format else "SEG-Y, SU or USP"
    # Less text than this, with no line end, may be the start of a SEG-Y text header.
    if is_text(start) and (len(start) > HEADER_BYTES or b"\n" in start):
        return f"is not {wanted}: it holds text"
    if len(start) < HEADER_BYTES:
        return f"is not {wanted}, or is cut short before trace 1: it has only {len(start)} bytes"
    return (
        f"is not {wanted}: no header in it describes the bytes that follow; if it is a trace file "
        "with a damaged header, try read's format, byte_order and sample_format "
        "(--read.format=segy)"
    )
