"""The columns of SPS cards, in the layout of 1990 and in revision 2.1.

Fields that nothing reads are declared as text, so that what they hold is never an error. Line and
point numbers are F10.2 in revision 2.1, but a file that leaves out the point means whole numbers.
"""

from __future__ import annotations

from jobrunner.cards.fields import Field
from jobrunner.cards.grammar import Card

_UNCHANGED = "word unchanged"
_POSITION = (
    Field("x", 47, "F9.1", "easting", required=True),
    Field("y", 56, "F10.1", "northing", required=True),
    Field("elevation", 66, "F6.1", "surface elevation", blank_means=_UNCHANGED),
    Field("time", 72, "A9", "day and time (not used)"),
)
_POINT_1990 = (
    Field("line", 2, "A16", "line name", ""),
    Field("point", 18, "F8.0", "point number", required=True),
    Field("index", 26, "I1", "point index", 1),
    Field("code", 27, "A2", "point code (not used)"),
    Field("static_ms", 29, "F4.0", "static correction in ms", blank_means=_UNCHANGED),
    Field("depth", 33, "F4.1", "point depth", blank_means=_UNCHANGED),
    Field("datum", 37, "A4", "seismic datum (not used)"),
    Field("uphole_ms", 41, "I2", "uphole time in ms", blank_means=_UNCHANGED),
    Field("water", 43, "A4", "water depth (not used)"),
    *_POSITION,
)
_POINT_2_1 = (
    Field("line", 2, "F10.0", "line number", 0),
    Field("point", 12, "F10.0", "point number", required=True),
    Field("index", 24, "I1", "point index", 1),
    Field("code", 25, "A2", "point code (not used)"),
    Field("static_ms", 27, "F4.0", "static correction in ms", blank_means=_UNCHANGED),
    Field("depth", 31, "F4.1", "point depth", blank_means=_UNCHANGED),
    Field("datum", 35, "A4", "seismic datum (not used)"),
    Field("uphole_ms", 39, "I2", "uphole time in ms", blank_means=_UNCHANGED),
    Field("water", 41, "A6", "water depth (not used)"),
    *_POSITION,
)
_RELATION_1990 = (
    Field("tape", 2, "A6", "field tape (not used)"),
    Field("record", 8, "I4", "field record number", required=True),
    Field("instrument", 12, "A2", "record increment and instrument (not used)"),
    Field("source_line", 14, "A16", "source line name", ""),
    Field("source_point", 30, "F8.0", "source point number", required=True),
    Field("source_index", 38, "I1", "source point index", 1),
    Field("first_channel", 39, "I4", "from channel", required=True),
    Field("last_channel", 43, "I4", "to channel", required=True),
    Field("channel_step", 47, "I1", "channel increment", 1),
    Field("receiver_line", 48, "A16", "receiver line name", ""),
    Field("first_receiver", 64, "F8.0", "from receiver", required=True),
    Field("last_receiver", 72, "F8.0", "to receiver", required=True),
    Field("receiver_index", 80, "I1", "receiver index", 1),
)
_RELATION_2_1 = (
    Field("tape", 2, "A6", "field tape (not used)"),
    Field("record", 8, "I8", "field record number", required=True),
    Field("instrument", 16, "A2", "record increment and instrument (not used)"),
    Field("source_line", 18, "F10.0", "source line number", 0),
    Field("source_point", 28, "F10.0", "source point number", required=True),
    Field("source_index", 38, "I1", "source point index", 1),
    Field("first_channel", 39, "I5", "from channel", required=True),
    Field("last_channel", 44, "I5", "to channel", required=True),
    Field("channel_step", 49, "I1", "channel increment", 1),
    Field("receiver_line", 50, "F10.0", "receiver line number", 0),
    Field("first_receiver", 60, "F10.0", "from receiver", required=True),
    Field("last_receiver", 70, "F10.0", "to receiver", required=True),
    Field("receiver_index", 80, "I1", "receiver index", 1),
)

KINDS = {"S": "source", "R": "receiver", "X": "relation"}
LAYOUTS = {
    label: {
        "revision 2.1": Card(label, f"A {kind}, in revision 2.1", newer),
        "the 1990 layout": Card(label, f"A {kind}, in the layout of 1990", older),
    }
    for label, kind in KINDS.items()
    for newer, older in [
        (_RELATION_2_1, _RELATION_1990) if label == "X" else (_POINT_2_1, _POINT_1990)
    ]
}
"""By label. The stricter layout comes first, and is taken if a file fits both."""

CARDS = (
    Card("S", "A source, or with R a receiver, in the layout of 1990", _POINT_1990),
    Card("S", "The same in revision 2.1", _POINT_2_1),
    *reversed(LAYOUTS["X"].values()),
)
"""The cards as help shows them."""
