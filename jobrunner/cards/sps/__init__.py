"""SPS, the SEG's cards for the geometry of a land survey: sources, receivers and relations."""

from jobrunner.cards.sps.layouts import CARDS
from jobrunner.cards.sps.reading import SpsFile, read_sps

__all__ = ["CARDS", "SpsFile", "read_sps"]
