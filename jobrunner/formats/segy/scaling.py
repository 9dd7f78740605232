"""Choosing the scalar under which a trace header holds its times, coordinates or elevations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.headers import Column
from jobrunner.traces.scalars import nearest_whole, unscaled
from jobrunner.traces.slot import Slot
from jobrunner.traces.words import DEAD

DIVIDING_SCALARS = (-10, -100, -1000, -10000)
MULTIPLYING_SCALARS = (10, 100, 1000, 10000)

_ROUNDING = 1e-6
_LONGEST_PLAIN_DELAY_MS = 2**15 - 1


@dataclass(frozen=True)
class Scaled:
    """Words as they are to be stored, with each trace's scalar."""

    scalars: Column
    words: dict[str, Column]
    rounded: dict[str, NDArray[np.bool_]]
    """For each word, the traces in which it loses something."""


def choose_scalars(
    values: Mapping[str, Column], slots: Mapping[str, Slot], own: Column, choices: Sequence[int]
) -> Scaled:
    """Store real values under one scalar for each trace, which depends on that trace alone.

    A trace keeps its `own` scalar if that holds every value exactly, and otherwise takes the first
    of the `choices` that does. Failing that, it takes the finest that leaves room for all of them
    and holds the delay exactly. Only a long delay justifies a scalar that multiplies.

    >>> slots = {"delrt": Slot(108, "i2"), "StaCor": Slot(102, "i2")}
    >>> values = {"delrt": np.array([20.5, 20]), "StaCor": np.array([-12.0, -12])}
    >>> found = choose_scalars(values, slots, np.zeros(2, int), (0, -10, -100))
    >>> found.scalars.tolist(), found.words["StaCor"].tolist()
    ([-10, 0], [-120.0, -12.0])
    """
    scalars, waiting = own.copy(), np.ones(len(own), bool)
    long_delay = abs(values.get("delrt", np.zeros(len(own)))) > _LONGEST_PLAIN_DELAY_MS
    finest_first = sorted(choices, key=lambda scalar: 1 / -scalar if scalar < 0 else scalar or 1)
    tries: list[tuple[Column | int, bool]] = [(own, True)]
    tries += [(choice, True) for choice in choices] + [(choice, False) for choice in finest_first]
    for choice, exactly in tries:
        tried = np.broadcast_to(choice, len(own))
        suits = waiting & ((tried <= 1) | (tried == own) | long_delay)
        for word, real in values.items():
            stored, is_exact = _stored(real, tried, slots[word])
            suits &= slots[word].fits(stored) & (is_exact | (not exactly and word != "delrt"))
            if word == "StaCor":
                suits &= stored != DEAD
        scalars[suits] = tried[suits]
        waiting &= ~suits
        if not waiting.any():
            break
    found = {word: _stored(real, scalars, slots[word]) for word, real in values.items()}
    return Scaled(
        scalars,
        {word: stored for word, (stored, _) in found.items()},
        {word: ~is_exact for word, (_, is_exact) in found.items()},
    )


def _stored(real: Column, scalars: Column, slot: Slot) -> tuple[Column, NDArray[np.bool_]]:
    exact = unscaled(real, scalars)
    if slot.is_float:
        return exact, np.ones(len(exact), bool)
    whole = nearest_whole(exact)
    return whole, abs(whole - exact) < _ROUNDING
