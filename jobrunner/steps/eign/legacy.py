"""Cards in place of eign's fields, and the way back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

from jobrunner.cards.eign import CARDS, read_cards, write_cards
from jobrunner.cards.grammar import Card
from jobrunner.errors import ParameterError, Problem, StartjobError
from jobrunner.steps.base import Given
from jobrunner.steps.eign.parameters import MODES, OUTPUTS, EignParameters
from jobrunner.text import Text

_FROM_CARDS = {name for name in EignParameters.model_fields if EignParameters.legacy(name).card}


class EignOnCards(EignParameters):
    """Takes eign's parameters from cards, and writes them as cards."""

    inline_cards: ClassVar[str | None] = "cards"
    card_tables: ClassVar[tuple[Card, ...]] = CARDS

    @classmethod
    def expand(cls, given: Given, read: Callable[[str], Text]) -> None:
        source = given.values.pop("cards", None)
        if not source:
            if not _FROM_CARDS & given.values.keys():
                raise StartjobError(
                    "it has no cards; name a card file (-Cfile, or cards: in YAML), put them after "
                    "a -eign.crd line in a deck, or give fields (see `startjob steps eign`)"
                )
            return
        if not isinstance(source, str | Text):
            raise ParameterError("cards", "cards is the name of one file")
        if isinstance(source, str) and "\n" in source:
            source = Text.of("cards", source)
        text = read(source) if isinstance(source, str) else source
        found = read_cards(text)
        twice = [
            Problem(f"{name} is also set by the cards; give it one way only", field=(name,))
            for name in given.values
            if name in _FROM_CARDS
        ]
        problems = found.problems + given.locate(cls.name, twice)
        given.cards.append(text)
        given.warnings += found.warnings
        given.values = {k: v for k, v in given.values.items() if k not in _FROM_CARDS}
        given.values |= found.values
        given.places |= found.places
        if problems:
            raise StartjobError(*problems)

    def as_cards(self) -> tuple[list[str], dict[str, Any]] | None:
        if len(self.regions) > 1 or self.regions[0].needs_offsets:
            message = "cards hold one region, by trace and sample; anything else has no legacy form"
            raise ParameterError("regions", message)
        values = self.model_dump() | {
            "overlap_traces": self.block.traces.overlap,
            "overlap_samples": self.block.samples.overlap,
            "orders": self.orders_for_target,
            "residual_orders": self.orders_for_residual,
            "mode": MODES.index(self.mode),
            "output": OUTPUTS.index(self.output),
        }
        try:
            lines = write_cards(values)
        except ValueError as error:
            raise ParameterError((), f"it has no legacy form: {error}") from None
        return lines, self.model_dump(mode="json", exclude_defaults=True, exclude=_FROM_CARDS)
