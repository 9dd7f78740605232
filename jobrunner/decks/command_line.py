"""A single program's command line, as a draft of a job."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from pathlib import Path

from jobrunner.decks.calls import ProgramCall
from jobrunner.decks.flags import FILE_STEPS, read_arguments
from jobrunner.decks.outside import PROGRAM_STEP, outside_call, split_options
from jobrunner.decks.pairing import pair_cards
from jobrunner.decks.pipeline import add_pipeline
from jobrunner.decks.shell.words import Word
from jobrunner.errors import Problem, printable
from jobrunner.files.programs import NO_PROGRAMS, ProgramFolders
from jobrunner.job.draft import Draft
from jobrunner.steps.base import Step
from jobrunner.steps.base.registry import require_step
from jobrunner.text import Text

SOURCE_NAME = "command line"


def parse_command_line(
    step: type[Step], arguments: Sequence[str], folder: Path, programs: ProgramFolders = NO_PROGRAMS
) -> Draft:
    """Reads a program's arguments. The user's own shell has dealt with quotes and variables."""
    spelled = [printable(shlex.quote(word)) for word in (step.name, *arguments)]
    text = Text(SOURCE_NAME, (" ".join(spelled),))
    words, column = [], 1
    for word, spelling in zip((step.name, *arguments), spelled, strict=True):
        words.append(Word(word, text.place(0, column, len(spelling))))
        column += len(spelling) + 1

    draft = Draft(step.name, folder, programs=programs, text=text)
    if step.name == PROGRAM_STEP:
        calls = _as_filter(words, draft.problems)
    else:
        calls = [read_arguments(step, words[0].place, words[1:], draft.problems)]
    draft.problems += pair_cards(calls, [])
    add_pipeline(draft, calls)
    return draft


def _as_filter(words: list[Word], problems: list[Problem]) -> list[ProgramCall]:
    """Puts an outside program between standard input and output, unless it names its own."""
    place = words[0].place
    call = outside_call(place, *split_options(words[1:]), problems)
    read, write = (read_arguments(require_step(name), place, [], problems) for name in FILE_STEPS)
    given = call.given.values.keys()
    return [*[read] * (not given & {"stdin", "source"}), call, *[write] * ("stdout" not in given)]
