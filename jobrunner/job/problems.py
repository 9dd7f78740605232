"""Puts a job's problems in the order for reading."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from jobrunner.errors import Place, Problem

_TURNS_SHOWN = 3


def in_file_order(problems: Iterable[Problem]) -> list[Problem]:
    """Sorts problems by place. Of those that a loop repeats at one place, the first few stay."""
    by_place: dict[str, dict[str, Problem]] = {}
    for problem in problems:
        by_place.setdefault(str(problem.place), {}).setdefault(problem.message, problem)
    kept = [each for group in by_place.values() for each in _shortened(list(group.values()))]
    places = {problem: problem.place or Place("") for problem in kept}
    files = list(dict.fromkeys(place.file for place in places.values()))
    return sorted(
        kept, key=lambda p: (files.index(places[p].file), places[p].line, places[p].column)
    )


def _shortened(group: list[Problem]) -> list[Problem]:
    turns = list(dict.fromkeys(each.place.turn for each in group if each.place))
    if len(turns) <= _TURNS_SHOWN:
        return group
    *shown, last = [p for p in group if p.place and p.place.turn in turns[:_TURNS_SHOWN]]
    assert last.place
    turn = f"{last.place.turn}, and likewise in {len(turns) - _TURNS_SHOWN} more"
    return [*shown, replace(last, place=replace(last.place, turn=turn))]
