"""SPS cards and tables for tests, written without the product's own layouts."""

from pathlib import Path


def point_card(label, point, x, y, *, line=100, index=1, static=-4, newer=False):
    end = f"{x:9.1f}{y:10.1f}{41.5:6.1f}123101500"
    if newer:
        return f"{label}{line:10.2f}{point:10.2f}  {index}G1{static:4} 7.5   012   0.0{end}"
    return f"{label}{line:<16}{point:8g}{index}G1{static:4} 7.5   012 0.0{end}"


def relation_card(record, source, channels, receivers, *, line=100, step=1, newer=False):
    (first, last), (start, stop) = channels, receivers
    if newer:
        head = f"XT1    {record:8}11{100:10.2f}{source:10.2f}1"
        return f"{head}{first:5}{last:5}{step}{line:10.2f}{start:10.2f}{stop:10.2f}1"
    head = f"XT1    {record:4}11{100:<16}{source:8g}1"
    return f"{head}{first:4}{last:4}{step}{line:<16}{start:8g}{stop:8g}1"


def write_line(records, channels, position=lambda station: (25.0 * station, 0.0), newer=False):
    """A split spread that rolls by one station, with each source between two receivers."""
    shots = range(1, records + 1)
    sources = {shot: shot + channels // 2 - 0.5 for shot in shots}
    cards = {
        "a.sps": [point_card("S", at, *position(at), newer=newer) for at in sources.values()],
        "a.rps": [
            point_card("R", at, *position(at), static=at % 7, newer=newer)
            for at in range(1, records + channels)
        ],
        "a.xps": [
            relation_card(shot, at, (1, channels), (shot, shot + channels - 1), newer=newer)
            for shot, at in sources.items()
        ],
    }
    for name, lines in cards.items():
        Path(name).write_text("\n".join(["H26 A test line", *lines, ""]))


def write_for_examples(records, channels):
    """The files that the examples of geometry and lookup name."""
    write_line(records, channels)
    rows = [f"{r + 1},{c + 1},{r + c / 4}" for r in range(records) for c in range(channels)]
    Path("stations.csv").write_text("\n".join(["fldr,tracf,receiver_elevation", *rows]))
