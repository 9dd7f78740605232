"""What `startjob convert` says of a folder."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from jobrunner.decks.commands import MissingProgram
from jobrunner.decks.conversion import Conversion
from jobrunner.errors import StartjobError


def summarise(
    converted: dict[Path, Path],
    conversions: dict[Path, Conversion],
    failures: dict[Path, StartjobError],
    skipped: list[Path],
) -> Iterator[str]:
    """Yields the summary's lines. `converted` has the output of each job."""
    width = max(len(str(path)) for path in [*converted, *failures])
    yield f"Converted: {len(converted)}"
    yield from (f"  {path!s:{width}}  {output}" for path, output in converted.items())
    yield f"Failed: {len(failures)}"
    yield from (f"  {path!s:{width}}  {_reason(error)}" for path, error in failures.items())
    if skipped:
        names = ", ".join(path.name for path in skipped[:5]) + (", ..." if skipped[5:] else "")
        yield f"Other files, left alone: {len(skipped)} ({names})"

    needs = {path: each.programs for path, each in conversions.items() if not each.lacking}
    waiting = {path: each.lacking for path, each in conversions.items() if each.lacking}
    for options in sorted(set(needs.values())) if waiting or any(needs.values()) else ():
        decks = [path for path in needs if needs[path] == options]
        yield f"Would run with {options or 'no outside program'}: {len(decks)}"
        yield from (f"  {path}" for path in decks)
    if waiting:
        yield f"Would not run without programs that were not found: {len(waiting)}"
        yield from (f"  {path!s:{width}}  {', '.join(names)}" for path, names in waiting.items())

    lacking = Counter(name for names in waiting.values() for name in names)
    lacking.update(
        name
        for error in failures.values()
        for name in sorted({p.program for p in error.problems if isinstance(p, MissingProgram)})
    )
    if lacking:
        yield "Programs that startjob lacks, by the number of decks that need each:"
        yield from (f"  {decks:4}  {name}" for name, decks in lacking.most_common())


def _reason(error: StartjobError) -> str:
    first, *others = error.problems
    place = first.place
    line = f"{Path(place.file).name}:{place.line}: " if place and place.line else ""
    cause = re.split(r"[;\n]", first.message)[0]
    return line + cause + (f" (and {len(others)} more)" if others else "")
