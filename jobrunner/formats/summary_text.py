"""A file's summary, for a person to read."""

from __future__ import annotations

import re
from typing import Any

from jobrunner.errors import printable
from jobrunner.formats.many.agreement import listed
from jobrunner.formats.registry import format_named
from jobrunner.formats.summary import Summary
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.layout import Layout
from jobrunner.traces.words import QUANTITY_OF, describe

_EMPTY_CARD = re.compile(r"C ?\d+\s*")


def summary_lines(summary: Summary, layout: Layout) -> list[str]:
    """Lay a summary out as lines of text."""
    format = format_named(summary.format)
    kind = f"{format.title}, {summary.byte_order}-endian"
    records = f"{summary.records} of {_span(*summary.traces_per_record)} traces"
    unused = f"{summary.dead_traces} dead"
    unused += f", {summary.auxiliary_traces} auxiliary" * bool(summary.auxiliary_traces)
    files, many = summary.files, len(summary.files) > 1
    rows = [
        ("files" if many else "file", printable(f"{len(files):,}: " * many + listed(files))),
        (
            "format",
            f"{kind}, {summary.sample_type}" + ", gzip" * summary.compressed,
        ),
        (
            "traces",
            f"{summary.traces} ({unused}, {summary.zero_traces} all zero)",
        ),
        ("records", records + (f", by {describe(summary.key)}" if summary.key else "")),
        *((name, _axis_text(axis)) for name, axis in (summary.grid or {}).items()),
        ("time axis", _time_text(summary)),
    ]
    if summary.min is not None:
        rows.append(("amplitude", f"{summary.min:.7g} to {summary.max:.7g}, rms {summary.rms:.7g}"))
    rows.append(("not finite", f"{summary.non_finite_samples} samples"))
    lines = [f"{label:<12}{value}" for label, value in rows]

    words = []
    for word, (low, high) in summary.header_words.items():
        place = str(layout.slot(word)) if layout.numbered_bytes else ""
        aside = "  (not SEG-Y's word in this file)" * (word in layout.private)
        if real := summary.quantities.get(quantity := QUANTITY_OF.get(word, "")):
            aside += f"  (scaled, {quantity} is {_span(*real, digits=12)})"
        words.append(f"{describe(word):<18}{place:<{len(place) and 15}}{_span(low, high)}{aside}")
    sections = {
        "Warnings": summary.warnings,
        "Inferred": summary.notes,
        "Header words in use": words,
        format.text_title: [line for line in summary.text if not _EMPTY_CARD.fullmatch(line)],
    }
    for title, entries in sections.items():
        if entries:
            lines += ["", title, *(f"  {entry}".rstrip() for entry in entries)]
    return lines


def _span(low: float, high: float, digits: int = 7) -> str:
    digits = 12 if isinstance(low, int) else digits
    return f"{low:.{digits}g}" + f" to {high:.{digits}g}" * (low != high)


def _axis_text(axis: dict[str, Any]) -> str:
    step = f" in steps of {abs(axis['step'])}" * (abs(axis["step"]) != 1)
    spacing = f", {axis['spacing']:g} apart" if axis["spacing"] else ""
    return f"{axis['count']}, from {axis['first']} to {axis['last']}{step}{spacing}"


def _time_text(summary: Summary) -> str:
    if summary.interval_ms is None:
        start = f"{summary.samples} samples from {summary.delay_ms:g} ms"
        return f"{start}; no interval is stated, so a job needs read's interval_ms (--interval_ms)"
    return str(TimeAxis(summary.samples, summary.interval_ms, summary.delay_ms))
