"""EIGN cards to the eign step's parameters, and back."""

from jobrunner.cards.eign.reading import read_cards
from jobrunner.cards.eign.table import CARDS, columns_of
from jobrunner.cards.eign.writing import write_cards

__all__ = ["CARDS", "columns_of", "read_cards", "write_cards"]
