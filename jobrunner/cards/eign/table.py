"""The six EIGN cards, column by column. A field is named after the parameter that it sets."""

from __future__ import annotations

from jobrunner.cards.fields import Field
from jobrunner.cards.grammar import Card

EVERY_RECORD = 99999
ORDERS_PER_CARD = 10

_VERTICES = (
    Field("traces", 11, "I5", "vertex's trace", required=True, repeat=4, stride=10),
    Field("samples", 16, "I5", "vertex's sample", required=True, repeat=4, stride=10),
)
_ORDERS = (Field("orders", 6, "I5", "order of a vector", repeat=ORDERS_PER_CARD),)

BLOCK = Card(
    "1EIGN",
    "The block, and how it is encoded",
    (
        Field("block_traces", 6, "I5", "block size in traces", required=True),
        Field("block_samples", 11, "I5", "block size in samples", required=True),
        Field("skip_traces", 16, "I5", "skip in traces", 1),
        Field("skip_samples", 21, "I5", "skip in samples", 1),
        Field("overlap_traces", 26, "I5", "overlap in traces", 0),
        Field("overlap_samples", 31, "I5", "overlap in samples", 0),
        Field("vectors", 36, "I5", "number of vectors for the target", required=True),
        Field("biweight", 45, "I1", "bi-weight for the target", 0),
        Field("residual_vectors", 46, "I5", "number of vectors for the residual", 0),
        Field("residual_biweight", 55, "I1", "bi-weight for the residual", 0),
        Field("random_location", 60, "L1", "random block location", False),
    ),
)
RUN = Card(
    "2EIGN",
    "The mode, the output and the records",
    (
        Field("mode", 10, "I1", "mode", 0),
        Field("spare", 15, "I1", "not used"),
        Field("output", 20, "I1", "output option", 5),
        Field("embed", 25, "L1", "embed option", True),
        Field("first_record", 26, "I5", "first record", 1),
        Field("last_record", 31, "I5", "last record", blank_means="the last"),
    ),
)
TRAINING = Card(
    "3EIGN",
    "A training region; one card for each run of records",
    (*_VERTICES, Field("last_record", 51, "I5", "last record for this region", EVERY_RECORD)),
)
TARGET = Card("4EIGN", "The target region", _VERTICES)
ORDERS = Card("5EIGN", "The vectors that encode the target; as many cards as needed", _ORDERS)
RESIDUAL_ORDERS = Card(
    "6EIGN", "The vectors that encode the residual; as many cards as needed", _ORDERS
)

CARDS = (BLOCK, RUN, TRAINING, TARGET, ORDERS, RESIDUAL_ORDERS)


def columns_of(parameter: str) -> str:
    """Say where card 1 or 2 holds a parameter, as in "1EIGN 6-10"."""
    return next(
        f"{card.name} {row.columns}"
        for card in (BLOCK, RUN)
        for field, row in zip(card.fields, card.describe()[1:], strict=True)
        if field.name == parameter
    )
