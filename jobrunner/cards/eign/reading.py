"""A set of EIGN cards as the parameters that it stands for."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from jobrunner.cards.eign import table
from jobrunner.cards.fields import FieldPlace
from jobrunner.cards.grammar import Card, Reading, card_indices
from jobrunner.errors import FieldPath, Place, Problem
from jobrunner.text import Text
from jobrunner.wording import plural

_MAX_CARDS = 10_000
_UNKNOWN_CARDS_NAMED = 10
_ZERO_IS_BLANK = {"skip_traces", "skip_samples", "first_record", "last_record"}
_READS_VECTORS = 1


@dataclass
class CardValues:
    """Parameters, each with its place. Those of faulty fields are left out."""

    values: dict[str, Any] = field(default_factory=dict)
    places: dict[FieldPath, Place] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_cards(text: Text) -> CardValues:
    """Read a set of EIGN cards, and find all of its faults."""
    found = CardValues()
    cards = _sort(text, found.problems)
    if not any(cards.values()):
        message = "there is no EIGN card here; cards begin 1EIGN to 6EIGN, from column 1"
        first = found.problems[0].place if found.problems else Place(text.name)
        return CardValues(problems=[Problem(message, first)])
    found.warnings += [w for some in cards.values() for reading in some for w in reading.warnings]
    for card in (table.BLOCK, table.RUN):
        for reading in cards[card][:1]:
            _take_fields(reading, found)
    _check_set(text, cards, found)
    _take_region(cards[table.TARGET], cards[table.TRAINING], found)
    _take_orders(table.ORDERS, cards[table.ORDERS], "", found)
    _take_orders(table.RESIDUAL_ORDERS, cards[table.RESIDUAL_ORDERS], "residual_", found)
    return found


def _sort(text: Text, problems: list[Problem]) -> dict[Card, list[Reading]]:
    cards: dict[Card, list[Reading]] = {card: [] for card in table.CARDS}
    indices, unknown = card_indices(text), 0
    for index in indices[:_MAX_CARDS]:
        line = text.lines[index]
        if card := next((card for card in cards if card.matches(line)), None):
            cards[card].append(card.read(text, index))
            problems += cards[card][-1].problems
        elif (unknown := unknown + 1) <= _UNKNOWN_CARDS_NAMED:
            message = f'"{line[:5]}" is not an EIGN card; they are 1EIGN to 6EIGN'
            if any(card.matches(line.lstrip()) for card in cards):
                message = "a card must start in column 1; remove the space before it"
            problems.append(Problem(message, text.place(index, 1, 5)))
    if len(indices) > _MAX_CARDS:
        message = f"eign takes at most {_MAX_CARDS} cards"
        problems.append(Problem(message, text.place(indices[_MAX_CARDS], 1, 5)))
    return cards


def _check_set(text: Text, cards: dict[Card, list[Reading]], found: CardValues) -> None:
    """Fault cards that are missing or repeated."""
    for card in (table.BLOCK, table.RUN, table.TARGET):
        for again in cards[card][1:]:
            message = f"a second {card.name} card; the first is at {cards[card][0].place}; keep one"
            found.problems.append(Problem(message, again.place))
    needed = [table.BLOCK, table.RUN, table.TRAINING, table.TARGET]
    if found.values.get("mode") == _READS_VECTORS:
        needed.remove(table.TRAINING)
    indices = card_indices(text)
    for card in needed:
        if not cards[card]:
            message = (
                f"the {card.name} card ({card.meaning.lower()}) is missing from the cards that "
                f"run from here to line {text.place(indices[-1]).line}"
            )
            found.problems.append(Problem(message, text.place(indices[0], 1, 5)))


def _take_fields(reading: Reading, found: CardValues) -> None:
    if "\t" in reading.place.text.rstrip():
        return  # its values are whatever happened to fall in the columns
    for name, value in reading.values.items():
        if name == "spare":
            continue
        found.places[name,] = reading.places[name,]
        if value is not None and (value or name not in _ZERO_IS_BLANK):
            found.values[name] = value


def _take_region(targets: list[Reading], trainings: list[Reading], found: CardValues) -> None:
    if not targets or any(reading.problems for reading in (*targets, *trainings)):
        return
    region = _area(targets[0], ("regions", 0), found)
    region["training"] = []
    for index, reading in enumerate(trainings):
        path = ("regions", 0, "training", index)
        last = reading.values["last_record"]
        found.places[*path, "last_record"] = reading.places["last_record",]
        area = _area(reading, path, found)
        region["training"].append(
            area if last in (0, table.EVERY_RECORD) else area | {"last_record": last}
        )
    found.values["regions"] = [region]


def _area(reading: Reading, path: FieldPath, found: CardValues) -> dict[str, Any]:
    places = [place for (name, *_), place in reading.places.items() if name != "last_record"]
    found.places[path] = FieldPlace.across(places, "vertices")
    for index in range(4):
        found.places[*path, "vertices", index, 0] = reading.places["traces", index]
        found.places[*path, "vertices", index, 1] = reading.places["samples", index]
    pairs = zip(reading.values["traces"], reading.values["samples"], strict=True)
    return {"vertices": [list(pair) for pair in pairs]}


def _take_orders(card: Card, readings: list[Reading], prefix: str, found: CardValues) -> None:
    count = found.values.get(f"{prefix}vectors")
    if not readings or count is None or any(reading.problems for reading in readings):
        return
    if not count and card is table.RESIDUAL_ORDERS:
        found.warnings.append("the 6EIGN card is not used, since 1EIGN columns 46-50 ask for none")
        return
    orders = [
        (order, reading.places["orders", index])
        for reading in readings
        for index, order in enumerate(reading.values["orders"])
        if order is not None
    ]
    while len(orders) > count and orders and orders[-1][0] == 0:
        orders.pop()
    if len(orders) != count:
        message = (
            f"{card.name} names {len(orders)} {plural('vector', len(orders))}, but the count at "
            f"{found.places[f'{prefix}vectors',]} ({table.columns_of(f'{prefix}vectors')}) is "
            f"{count}; make them agree"
        )
        found.problems.append(Problem(message, orders[-1][1] if orders else readings[0].place))
        return
    found.values[f"{prefix}orders"] = [order for order, _ in orders]
    found.places[f"{prefix}orders",] = readings[0].place
    found.places |= {(f"{prefix}orders", index): at for index, (_, at) in enumerate(orders)}
