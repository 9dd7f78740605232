"""Settles which files a job's patterns stand for."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from jobrunner.files.patterns import is_pattern, matches
from jobrunner.job.model import STANDARD_STREAM, Call, Job, resolve_path


def with_matches(job: Job) -> Job:
    """Return the job with the matches of each pattern, among them what earlier steps will write.

    A call keeps the matches that it has, so that workers and replays never search a folder.
    """
    if not any(map(_patterns_to_match, job.calls)):
        return job
    calls: list[Call] = []
    to_come: dict[Path, str] = {}
    for call in job.calls:
        found = {each: matches(each, job.folder, to_come) for each in _patterns_to_match(call)}
        calls.append(replace(call, matches=found) if found else call)
        for path in call.step.writes().values():
            if path != STANDARD_STREAM and "\0" not in path:
                to_come[Path(os.path.realpath(resolve_path(job.folder, path)))] = path
    return job.model_copy(update={"calls": tuple(calls)})


def _patterns_to_match(call: Call) -> list[str]:
    if call.matches is not None:
        return []
    given = call.reads()
    return [path for name, path in given if name in call.step.patterned and is_pattern(path)]
