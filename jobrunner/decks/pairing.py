"""Pairs a deck's blocks of in-line cards with the calls of their programs."""

from __future__ import annotations

from collections.abc import Iterator

from jobrunner.decks.card_images import CardBlock
from jobrunner.decks.flags import Program
from jobrunner.errors import Problem, suggestion


def pair_cards(programs: list[Program], blocks: list[CardBlock]) -> Iterator[Problem]:
    """Give each call its block, in order, and tell of calls and blocks that are left over."""
    calls: dict[str, list[Program]] = {}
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


def _pair(calls: list[Program], blocks: list[CardBlock]) -> Iterator[Problem]:
    step = calls[0].step
    if step is None:
        return
    parameter = step.inline_cards
    if parameter is None:
        message = f"{step.name} takes no in-line cards; see `startjob {step.name} -h`"
        yield from (Problem(message, block.place) for block in blocks)
        return

    takers = [call for call in calls if parameter not in call.given.values]
    askers = [call for call in takers if call.asks_for_cards]
    if not blocks or len(askers) == len(blocks):
        takers = askers
    for call, block in zip(takers, blocks, strict=False):
        call.given.values[parameter] = block.cards
        call.given.places[parameter,] = block.place

    flag = step.legacy(parameter).flag or f"-{parameter}="
    for call in takers[len(blocks) :]:
        call.broken = True
        yield Problem(
            f"{step.name}: this call has no cards; name a file with -{flag}FILE or, in a deck, "
            f"give each call its own block under a line -{step.name}.crd",
            call.given.place,
        )
    if not any(call.broken for call in calls):
        message = f"no call of {step.name} is left for these cards; one with -{flag}FILE takes none"
        yield from (Problem(message, block.place) for block in blocks[len(takers) :])
