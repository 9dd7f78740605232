"""One command of a deck: a program with its arguments and redirections."""

from __future__ import annotations

from dataclasses import dataclass

from jobrunner.decks.flags import Program, read_arguments
from jobrunner.decks.tokens import Token
from jobrunner.decks.words import Variables, Word
from jobrunner.errors import Place, Problem, StartjobError, suggestion
from jobrunner.job.draft import Draft
from jobrunner.steps.base import Given
from jobrunner.steps.base.registry import find_step, step_names

USE_A_SHELL = "run the script under its own shell, after `startjob shims DIR`"

_TO_FILE = {">", ">!", ">|", "1>"}
_MESSAGES_ONLY = {"2>", "2>>"}
_REFUSED = {
    "<<": "a here-document; in-line cards go under a line such as -eign.crd",
    "<<-": "a here-document; in-line cards go under a line such as -eign.crd",
    "(": f"parentheses; quote them, or {USE_A_SHELL}",
    "||": f"||; {USE_A_SHELL}",
}


@dataclass(frozen=True)
class MissingProgram(Problem):
    """A call of a program that we lack."""

    program: str = ""


def read_command(tokens: list[Token], variables: Variables, draft: Draft) -> Program:
    words: list[Word] = []
    redirections: list[tuple[Token, Word]] = []
    count = len(draft.problems)
    waiting: Token | None = None
    for token in tokens:
        if token.text in _REFUSED:
            draft.problems.append(
                Problem(f"a deck cannot hold {_REFUSED[token.text]}", token.place)
            )
        if token.is_operator and waiting is None:
            waiting = None if token.text in ("2>&1", "(", ")", "||") else token
        elif token.is_operator:
            break
        elif waiting:
            redirections.append((waiting, variables.whole(token)))
            waiting = None
        else:
            words += variables.split(token)
    if waiting:
        draft.problems.append(Problem(f"{waiting.text} needs a file after it", waiting.place))
    if len(words) > 1 and _name(words[0]) == "startjob":
        del words[0]
    if not words and len(draft.problems) == count:
        draft.problems.append(Problem("there is no program here", tokens[0].place))

    program = _program(words, tokens[0].place, draft.problems)
    if program.step and "/" in words[0].text:
        draft.warnings.append(
            f'{words[0].place}: "{words[0].text}" is not run: '
            f"startjob's own {program.name} takes its place"
        )
    for operator, file in redirections:
        _redirect(program, operator, file, draft)
    program.broken |= len(draft.problems) > count
    return program


def _name(program: Word) -> str:
    """Old decks call programs by their full paths."""
    return program.text.rpartition("/")[2]


def _program(words: list[Word], place: Place, problems: list[Problem]) -> Program:
    name = _name(words[0]).lower() if words else ""
    try:
        if step := find_step(name):
            return read_arguments(step, words[0].place, words[1:], problems)
        if words and not words[0].broken:
            problems.append(_missing(words[0]))
    except StartjobError as error:
        problems += [Problem(problem.message, place) for problem in error.problems]
    lacking = Program(name, None, Given(place), broken=True)
    for word, following in zip(words, [*words[1:], None], strict=False):
        if word.text.startswith("-O"):
            lacking.files["O"] = following if word.text == "-O" and following else word.after("-O")
    return lacking


def _missing(word: Word) -> Problem:
    text = word.text
    if text.startswith("-"):
        return Problem(f'"{text}" follows no program; end the line above with \\', word.place)
    if text[:1].isdigit():
        return Problem("this card is in no block; put a line such as -eign.crd above", word.place)
    name = _name(word)
    way_out = suggestion(name, step_names()) or "; `startjob steps` lists those it has"
    return MissingProgram(f'startjob has no program "{text}"{way_out}', word.place, program=name)


def _redirect(program: Program, operator: Token, file: Word, draft: Draft) -> None:
    sign, step = operator.text, program.step
    has_output = step is not None and any(flag in program.files for flag in step.output_flags)
    if sign in _REFUSED:
        return
    if sign == "<" and program.stdin is None:
        program.stdin = file
    elif sign in _TO_FILE and program.stdout is None:
        program.stdout = file
    elif sign == "<" or sign in _TO_FILE:
        draft.problems.append(Problem(f"{sign} is given twice; keep one", operator.place))
    elif sign in _MESSAGES_ONLY or has_output:
        warning = f'{file.place}: "{file.text}" is not written: messages go to the listings'
        draft.warnings.append(warning)
    elif step is not None:
        harm = "add traces to an old file" if ">>" in sign else "mix messages with the traces"
        draft.problems.append(Problem(f"{sign} would {harm}; use > or -O", operator.place))
