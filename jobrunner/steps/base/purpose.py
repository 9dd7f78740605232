"""The groups in which the manual lists the steps."""

from enum import Enum


class Purpose(Enum):
    """What a step is for. The members stand in the order of a processing flow."""

    FILES = "Files, test data and outside programs"
    HEADERS = "Headers and geometry"
    SELECTION = "Choosing, ordering and combining traces"
    SIGNAL = "Amplitudes, mutes, filters and statics"
    NOISE = "Noise removal"
    IMAGING = "Velocities, stack and migration"
    INSPECTION = "Attributes and pictures"
    SITE = "This site's plug-ins"
