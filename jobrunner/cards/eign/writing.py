"""The eign step's parameters as a set of EIGN cards."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from jobrunner.cards.eign import table
from jobrunner.cards.grammar import Card


def write_cards(values: Mapping[str, Any]) -> list[str]:
    """Return card images for values shaped as `read_cards` gives them, or raise `ValueError`."""
    (region,) = values["regions"]
    return [
        table.BLOCK.write(values),
        table.RUN.write(values),
        *(_area(table.TRAINING, area) for area in region["training"] or [region]),
        _area(table.TARGET, region),
        *_orders(table.ORDERS, values["orders"]),
        *_orders(table.RESIDUAL_ORDERS, values["residual_orders"]),
    ]


def _area(card: Card, area: Mapping[str, Any]) -> str:
    vertices, last = area["vertices"], area.get("last_record")
    if last == table.EVERY_RECORD:
        raise ValueError(f"on a {card.name} card, last record {last} would mean every record")
    traces, samples = zip(*vertices, *vertices[-1:] * (4 - len(vertices)), strict=True)
    return card.write({"traces": traces, "samples": samples, "last_record": last})


def _orders(card: Card, orders: Sequence[int]) -> list[str]:
    firsts = range(0, len(orders), table.ORDERS_PER_CARD)
    return [card.write({"orders": orders[at : at + table.ORDERS_PER_CARD]}) for at in firsts]
