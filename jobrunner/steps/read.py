"""The read step."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, WithJsonSchema

from jobrunner.formats.options import (
    MAX_INTERVAL_MS,
    MIN_INTERVAL_MS,
    ReadOptions,
    mapped_slots,
    parse_format,
    parse_key,
    parse_map,
    parse_sample_format,
)
from jobrunner.formats.reader import open_traces
from jobrunner.log import Log
from jobrunner.steps.base import Context, Source, Step, param
from jobrunner.traces.layout import ByteOrder, Format
from jobrunner.traces.record import Traces
from jobrunner.traces.stream import DerivedOutline, Stream


def _checked_map(given: Any) -> dict[str, str]:
    if not isinstance(given, dict):
        raise ValueError("give each word with its byte, as in {Horz01: 225}")
    return parse_map(given)


_TEXT_OR_NUMBER = {"type": ["string", "integer"]}

FileFormat = Annotated[Format, BeforeValidator(parse_format)]
Order = Annotated[ByteOrder, BeforeValidator(lambda given: str(given).lower())]
WordMap = Annotated[
    dict[str, str],
    BeforeValidator(_checked_map),
    WithJsonSchema({"type": "object", "additionalProperties": _TEXT_OR_NUMBER}),
]
_Key = Annotated[str, BeforeValidator(parse_key), WithJsonSchema(_TEXT_OR_NUMBER)]
_SampleFormat = Annotated[
    str,
    BeforeValidator(lambda given: parse_sample_format(given).name),
    WithJsonSchema(_TEXT_OR_NUMBER),
]


class Read(Step):
    """Read a SEG-Y, SU or USP file, and start a pipeline.

    The format, byte order and gzip compression are told from the content, whatever the name. The
    path "-" is standard input. The listing says what was inferred.

    In SEG-Y and SU, a record is a run of traces with one value of `key`. By default that is the
    inline number (the crossline number, if the file is sorted that way) where the first traces lie
    on a post-stack grid, and otherwise the field record number. USP states its record size.
    """

    name: ClassVar[str] = "read"
    example: ClassVar[str] = "read: {path: cube.sgy, map: {LinInd: 9, DphInd: 21}}"
    shorthand: ClassVar[str | None] = "path"
    is_source: ClassVar[bool] = True
    input_flags: ClassVar[tuple[str, ...]] = ()

    path: str = param("The file to read", flag="N", min_length=1)
    key: _Key | None = param("The header word that makes records; none for one record", None)
    map: WordMap = param("The SEG-Y or SU byte of words kept in unusual places", {})
    interval_ms: float | None = param(
        "Sample interval, where the file's is missing or wrong",
        None,
        unit="ms",
        ge=MIN_INTERVAL_MS,
        le=MAX_INTERVAL_MS,
    )
    salvage: bool = param("Keep the whole traces of a file that is cut short", False)
    format: FileFormat | None = param("The format, if detection fails", None)
    byte_order: Order | None = param("The byte order, if detection fails", None)
    sample_format: _SampleFormat | None = param(
        "How samples are stored, where the header is wrong: ieee, ibm, int16, or a SEG-Y code", None
    )

    def reads(self) -> dict[str, str]:
        return {"path": self.path}

    def plan(self, context: Context, *inputs: Stream) -> Source:
        found = context.input(self.path)
        if isinstance(found, Stream):
            return Source(output=self._expected(found), batches=_not_yet_written)
        options = ReadOptions(**self.model_dump(exclude={"path", "verbose", "listing"}))
        file = open_traces(found, options, context.log)
        framing = file.facts.framing
        return Source(
            output=file.stream,
            batches=file.batches,
            traces=file.traces,
            used={
                "key": file.keying.word or ("NumTrc" if file.keying.traces_per_record else "none"),
                "interval_ms": file.interval_ms,
                "format": framing.format.name,
                "byte_order": framing.byte_order,
                "sample_format": framing.sample_format.name,
            },
        )

    def _expected(self, promised: Stream) -> Stream:
        """What this step will make of a file that an earlier pipeline has yet to write."""
        return replace(
            promised,
            axis=replace(promised.axis, interval_ms=self.interval_ms or promised.axis.interval_ms),
            layout=promised.layout.with_map(mapped_slots(self.map)),
            outline=DerivedOutline() if self.key else promised.outline,
        )


def _not_yet_written(records: range | None, log: Log) -> Iterator[Callable[[Log], Traces]]:
    raise AssertionError("a read is planned again once its file is there")
