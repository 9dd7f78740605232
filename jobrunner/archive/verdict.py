"""Whether a replay gave what the archived run gave, and if not, where they part."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from jobrunner.archive.closeness import Closeness, of_sketches, of_texts, of_traces
from jobrunner.archive.routes import Written
from jobrunner.archive.sketch import Sketch, sketch_file
from jobrunner.errors import StartjobError, printable
from jobrunner.files.hashing import hash_file
from jobrunner.runs.manifest import FileEntry, Manifest, StepEntry

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"


class Grade(IntEnum):
    """How well a replay agrees with its archive; the higher, the worse."""

    IDENTICAL = 0
    CLOSE = 1
    DIFFERENT = 2


@dataclass(frozen=True)
class Original:
    """What the archive knows of an output."""

    entry: FileEntry
    copy: Path | None
    sketch: Sketch | None


@dataclass(frozen=True)
class OutputVerdict:
    """The grade of one output, and the reason for it."""

    file: Path
    grade: Grade
    detail: str


@dataclass(frozen=True)
class Verdict:
    """The grade of a whole replay, and the findings behind it."""

    grade: Grade
    outputs: list[OutputVerdict]
    steps: list[str]
    """What the steps' fingerprints and amplitudes show."""


def judge(
    then: Manifest,
    now: Manifest,
    originals: Sequence[Original],
    written: Mapping[str, Written],
    tolerance: float,
) -> Verdict:
    """Compare each output of a replay with the archived one, and its steps with theirs."""
    steps = list(zip(then.steps, now.steps, strict=True))
    # A file's bytes were hashed as they were written; those sent down a pipe are hashed here.
    hashes = {file.location: file.sha256 for file in now.files if file.role == "output"}
    outputs = []
    for original in originals:
        new = written.get(original.entry.path, Written(0, Path(printable(original.entry.path))))
        if original.entry.path not in written or not new.file.exists():
            outputs.append(
                OutputVerdict(new.file, Grade.DIFFERENT, "different: it was not written")
            )
        elif (hashes.get(str(new.file)) or hash_file(new.file)[1]) == original.entry.sha256:
            outputs.append(OutputVerdict(new.file, Grade.IDENTICAL, "identical"))
        else:
            close, detail = _closeness(original, new.file, *steps[new.step], tolerance)
            grade = Grade.CLOSE if close and tolerance else Grade.DIFFERENT
            word = "within tolerance" if grade is Grade.CLOSE else "different"
            outputs.append(OutputVerdict(new.file, grade, f"{word}: {detail}"))
    known = {*(original.entry.path for original in originals), *then.job.scratch}
    outputs += [
        OutputVerdict(new.file, Grade.DIFFERENT, "different: the archived run did not write it")
        for path, new in written.items()
        if path not in known and new.file.exists()
    ]
    grade = max((output.grade for output in outputs), default=_grade_by_steps(steps))
    return Verdict(grade, outputs, list(_step_findings(steps, tolerance)))


def _closeness(
    original: Original, file: Path, then: StepEntry, now: StepEntry, tolerance: float
) -> Closeness:
    if _is_picture(file):
        # Its bytes change with fonts and libraries, so it is judged by what it was drawn from.
        drift = _drift(then, now, tolerance)
        return not drift, f"redrawn from traces {drift or 'of the same count, peak and rms'}"
    try:
        if original.sketch:
            return of_sketches(original.sketch, sketch_file(file), tolerance)
        if original.copy:
            return (of_traces if original.entry.holds_traces else of_texts)(
                original.copy, file, tolerance
            )
    except StartjobError as error:
        return False, str(error)
    return False, "its SHA-256 differs, and the archive has no more to compare it with"


def _is_picture(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(len(_PNG_SIGNATURE)) == _PNG_SIGNATURE


def _grade_by_steps(steps: Sequence[tuple[StepEntry, StepEntry]]) -> Grade:
    """Grade a job that writes nothing."""
    same = all(_fingerprint(then) == _fingerprint(now) for then, now in steps)
    return Grade.IDENTICAL if same else Grade.DIFFERENT


def _step_findings(steps: Sequence[tuple[StepEntry, StepEntry]], tolerance: float) -> Iterator[str]:
    titled = [(f"step {n} ({then.step})", then, now) for n, (then, now) in enumerate(steps, 1)]
    parted = [title for title, then, now in titled if _fingerprint(then) != _fingerprint(now)]
    if not parted:
        yield "every fingerprint is as archived"
        return
    yield f"{parted[0]} is the first whose fingerprint differs"
    for title, then, now in titled:
        if drift := _drift(then, now, tolerance):
            yield f"{title} is the first to give traces {drift}"
            return


def _fingerprint(step: StepEntry) -> str:
    return (step.program and step.program.printed_sha256) or step.fingerprint


def _drift(then: StepEntry, now: StepEntry, tolerance: float) -> str | None:
    for name in ("records", "traces", "dead_traces", "rms", "peak"):
        old, new = getattr(then, name), getattr(now, name)
        if not math.isclose(old, new, rel_tol=tolerance if name in ("rms", "peak") else 0):
            return f"with {name.replace('_', ' ')} {new:.9g} in place of {old:.9g}"
    return None
