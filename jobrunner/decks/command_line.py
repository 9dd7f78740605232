"""A single program's command line, as a draft of a job."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from pathlib import Path

from jobrunner.decks.flags import read_arguments
from jobrunner.decks.pairing import pair_cards
from jobrunner.decks.pipeline import add_pipeline
from jobrunner.decks.shell.words import Word
from jobrunner.errors import printable
from jobrunner.job.draft import Draft
from jobrunner.steps.base import Step
from jobrunner.text import Text

SOURCE_NAME = "command line"


def parse_command_line(step: type[Step], arguments: Sequence[str], folder: Path) -> Draft:
    """The arguments come from the user's own shell, which has dealt with quotes and variables."""
    spelled = [printable(shlex.quote(word)) for word in (step.name, *arguments)]
    text = Text(SOURCE_NAME, (" ".join(spelled),))
    words, column = [], 1
    for word, spelling in zip((step.name, *arguments), spelled, strict=True):
        words.append(Word(word, text.place(0, column, len(spelling))))
        column += len(spelling) + 1

    draft = Draft(step.name, folder, text=text)
    program = read_arguments(step, words[0].place, words[1:], draft.problems)
    draft.problems += pair_cards([program], [])
    add_pipeline(draft, [program])
    return draft
