"""Tables of CDP, time and velocity, which are the form that we write."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np

from jobrunner.cards.velocities.functions import VelocityFile, VelocityFunction
from jobrunner.errors import Problem, StartjobError
from jobrunner.tables import Table, read_table
from jobrunner.tables.table import HEADINGS
from jobrunner.text import Text

VERSION = 1

_TITLE = "# startjob velocity table"
_SPELLINGS = {
    "cdp": ("cmp", "cdp_number", "cdp_no", "record"),
    "time_ms": ("time", "times_ms", "twt", "twt_ms", "t0", "t", "tnmo"),
    "velocity": ("velocities", "vel", "v", "vrms", "v_rms", "vnmo", "rms_velocity"),
}
_NAMES = {other: name for name, others in _SPELLINGS.items() for other in others}
_TIME_FACTORS = {"ms": 1, "msec": 1, "s": 1000, "sec": 1000, "seconds": 1000}
_VELOCITY_FACTORS = {"m/s": 1, "m/sec": 1, "km/s": 1000, "ft/s": 1, "ft/sec": 1, "kft/s": 1000}


def write_velocities(functions: Iterable[VelocityFunction]) -> str:
    """Write functions as a table.

    >>> print(write_velocities([VelocityFunction(40, [200, 812.5], [1650, 2100.25])]), end="")
    # startjob velocity table 1
    cdp,time_ms,velocity
    40,200,1650
    40,812.5,2100.25
    """
    rows = [
        f"{function.cdp:.12g},{time_ms:.9g},{velocity:.9g}\n"
        for function in functions
        for time_ms, velocity in zip(function.times_ms, function.velocities, strict=True)
    ]
    return "".join([f"{_TITLE} {VERSION}\n", "cdp,time_ms,velocity\n", *rows])


def find(text: Text) -> Table:
    """Find the table in a file. It needs no CDPs if it has only times and velocities."""
    version = re.match(rf'"?{_TITLE} (\d{{1,9}})', "".join(text.lines[:1]))
    if version and int(version[1]) > VERSION:
        message = f"this table is of version {version[1]}, and needs a newer startjob"
        raise StartjobError(Problem(message, text.place(0)))
    table = read_table(text, ["time_ms", "velocity"], _NAMES)
    if "cdp" not in table.columns and len(table.columns) > 2:
        return read_table(text, ["cdp", "time_ms", "velocity"], _NAMES)
    return table


def read(table: Table) -> VelocityFile:
    """Gather the rows of each CDP, in order of time."""
    found = VelocityFile("table", [], list(table.notes))
    times_ms = np.round(table.numbers("time_ms") * _factor(table, "time_ms", _TIME_FACTORS), 9)
    velocities = table.numbers("velocity") * _factor(table, "velocity", _VELOCITY_FACTORS)
    if unit := table.units.get("velocity"):
        found.length_unit = "ft" if "ft" in unit else "m"
    at_cdp = "cdp" if "cdp" in table.columns else "time_ms"
    cdps = table.numbers("cdp") if at_cdp == "cdp" else np.zeros(len(table))
    before = None
    for row in np.lexsort((times_ms, cdps)).tolist():
        pick = float(times_ms[row]), float(velocities[row])
        if before is None or cdps[row] != cdps[before]:
            found.functions.append(
                VelocityFunction(float(cdps[row]), places={(): table.place(row, at_cdp)})
            )
        elif pick == (times_ms[before], velocities[before]):
            continue
        elif row < before and not found.warnings:
            place = table.place(max(row, before), "time_ms")
            found.warnings.append(f"{place}: the times are out of order, and were sorted")
        found.functions[-1].add(*pick, table.place(row, "time_ms"), table.place(row, "velocity"))
        before = row
    return found


def _factor(table: Table, name: str, factors: Mapping[str, int]) -> int:
    """Return what turns a column into ms or a length per second, by the unit in its heading."""
    unit = table.units.get(name)
    if unit is not None and unit not in factors:
        raise table.error(HEADINGS, name, f'the unit "{unit}" is not one of {", ".join(factors)}')
    return 1 if unit is None else factors[unit]
