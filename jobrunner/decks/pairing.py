"""Pairs a deck's blocks of in-line cards with the calls of their programs."""

from __future__ import annotations

from collections.abc import Iterator

from jobrunner.decks.calls import ProgramCall
from jobrunner.decks.card_images import CardBlock
from jobrunner.errors import Problem, suggestion


def pair_cards(programs: list[ProgramCall], blocks: list[CardBlock]) -> Iterator[Problem]:
    """Gives each call its block, in order, and yields a problem for each that is left over."""
    calls: dict[str, list[ProgramCall]] = {}
    cards: dict[str, list[CardBlock]] = {}
    for program in programs:
        calls.setdefault(program.name, []).append(program)
    for block in blocks:
        cards.setdefault(block.program, []).append(block)

    for name, group in calls.items():
        yield from _pair(group, cards.pop(name, []))
    for name, (block, *_) in cards.items():
        near = suggestion(name, list(calls)[:100]) or "; call it, or take the cards out"
        yield Problem(
            f"these cards are for {name}, which the deck does not call{near}", block.place
        )


def _pair(calls: list[ProgramCall], blocks: list[CardBlock]) -> Iterator[Problem]:
    step = calls[0].step
    if step is None:
        return
    parameter = step.inline_cards
    if parameter is None:
        message = f"{step.name} takes no in-line cards; see `startjob {step.name} -h`"
        yield from (Problem(message, block.place) for block in blocks)
        return

    # The turns of a loop are one call in the deck's text, and share its cards.
    turns: dict[str, list[ProgramCall]] = {}
    for call in calls:
        if parameter not in call.given.values:
            turns.setdefault(str(call.given.place), []).append(call)
    takers = list(turns.values())
    askers = [group for group in takers if group[0].asks_for_cards]
    if not blocks or len(askers) == len(blocks):
        takers = askers
    for group, block in zip(takers, blocks, strict=False):
        for call in group:
            call.given.values[parameter] = block.cards
            call.given.places[parameter,] = block.place

    flag = step.legacy(parameter).flag or f"-{parameter}="
    for call in (call for group in takers[len(blocks) :] for call in group):
        if call.given.values.get("restore") == "true":  # mute -R ignores -M
            continue
        call.broken = True
        yield Problem(
            f"{step.name}: this call has no cards; name a file with -{flag}FILE or, in a deck, "
            f"give each call its own block under a line -{step.name}.crd",
            call.given.place,
        )
    if not any(call.broken for call in calls):
        message = f"no call of {step.name} is left for these cards; one with -{flag}FILE takes none"
        yield from (Problem(message, block.place) for block in blocks[len(takers) :])
