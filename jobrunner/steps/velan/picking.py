"""From the peaks of semblance at each place to smooth velocity functions.

1. A peak gains support from like peaks at the places beside it.
2. At each place, the best chain of peaks is found whose interval velocities are plausible.
3. A smooth surface is fitted through the chains, each pick counting by how well it is fixed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from jobrunner.cards.velocities import VelocityFunction
from jobrunner.steps.velan.kriging import SMOOTHED, STRONG_ANYWHERE, PickColumns, smooth_function
from jobrunner.steps.velan.peaks import Peak
from jobrunner.traces.arrays import Floats

_SUPPORTING = 2
"""So many places on each side bear on the choice of peaks."""
_LIKE_VELOCITY = 0.04
_STRONG_BESIDE = 0.3
"""A peak is weak below this part of the strongest nearby."""

# A strong peak's support is 1. Each pick has a price, and a likely multiple is worth less.
_PRICE_OF_A_PICK = 0.14
_MAKERS_OF_MULTIPLES, _WORTH_OF_A_MULTIPLE = 8, 0.4
# An interval velocity is plausible between these multiples of the rms velocity above it. Below and
# above them, a chain pays the penalties times the square of the excess in log velocity.
_PLAUSIBLE_RATIOS, _PENALTIES = (0.95, 2.0), (10.0, 1.0)
_LUCK = 2.0
"""The faintest peaks owe their fit to luck, so their errors count so many times."""
_DOUBT = 0.005
"""The error that a pick gains by having only a quarter of a strong one's support."""


def pick_functions(
    peaks: Mapping[int, Sequence[Peak]], period_ms: float, limits: tuple[float, float]
) -> list[VelocityFunction]:
    """Pick a function, within the limits, at each CDP that has peaks which can be reflections."""
    cdps = sorted(peaks)
    found = [
        PickColumns.of([peak for peak in peaks[cdp] if not peak.at_edge], place)
        for place, cdp in enumerate(cdps)
    ]
    chains = [
        _best_chain(own, PickColumns.near(found, place, _SUPPORTING), period_ms)
        if len(own.logs)
        else own
        for place, own in enumerate(found)
    ]
    return [
        smooth_function(cdp, place, PickColumns.near(chains, place, SMOOTHED), period_ms, limits)
        for place, cdp in enumerate(cdps)
        if len(chains[place].places)
    ]


def _support(own: PickColumns, near: PickColumns, period_ms: float) -> Floats:
    """Average each peak's strength with that of the likest peak at each place nearby.

    The result is 1 for a strong peak of the neighbourhood, and grows only slowly beyond that.
    """
    apart = np.abs(near.places - own.places[0])
    spread_ms = (0.5 + apart) * (period_ms + 0.02 * own.times_ms[:, None])
    spread = np.sqrt(_LIKE_VELOCITY**2 + own.errors[:, None] ** 2 + near.errors**2)
    likeness = np.exp(
        -0.5 * np.square((own.times_ms[:, None] - near.times_ms) / spread_ms)
        - 0.5 * np.square((own.logs[:, None] - near.logs) / spread)
    )
    places = np.unique(near.places)
    likest = [(likeness * near.strengths)[:, near.places == each].max(axis=1) for each in places]
    strong = min(np.median(np.sort(near.strengths)[-5 * len(places) :]), STRONG_ANYWHERE)
    strong = max(strong, _STRONG_BESIDE * near.strengths.max())
    support = np.sqrt(own.strengths * np.mean(likest, axis=0)) / strong
    return np.asarray(np.minimum(support, np.sqrt(support)))


def _best_chain(peaks: PickColumns, near: PickColumns, period_ms: float) -> PickColumns:
    """Choose the peaks whose support, less the penalties between them, is greatest."""
    support, times = _support(peaks, near, period_ms), peaks.times_ms
    doubts = _DOUBT * (np.minimum(support, 1) ** -0.5 - 1)
    luck = np.interp(peaks.strengths, (0, STRONG_ANYWHERE), (_LUCK, 1))
    peaks = peaks._replace(errors=np.hypot(luck * peaks.errors, doubts))
    worth = np.where(_are_multiples(peaks, support, period_ms), _WORTH_OF_A_MULTIPLE, 1) * support
    totals, before = worth - _PRICE_OF_A_PICK, np.full(len(times), -1)
    for k in range(1, len(times)):
        above = np.flatnonzero(times[:k] <= times[k] - period_ms)
        if len(above):
            gains = totals[above] - _penalties(peaks, above, k)
            if gains.max() > 0:
                totals[k] += gains.max()
                before[k] = above[gains.argmax()]
    chain = [int(totals.argmax())] if totals.max() > 0 else []
    while chain and before[chain[-1]] >= 0:
        chain.append(before[chain[-1]])
    return peaks.take(np.array(chain[::-1], np.intp))


def _are_multiples(peaks: PickColumns, support: Floats, period_ms: float) -> NDArray[np.bool_]:
    """Find the peaks that lie where two of the strongest, or one twice, would put a multiple."""
    strong = np.argsort(-support, kind="stable")[:_MAKERS_OF_MULTIPLES]
    times = peaks.times_ms[strong]
    # Along a path, both t and v²t add up.
    products = np.exp(2 * peaks.logs[strong]) * times
    times, products = (np.add.outer(each, each).ravel() for each in (times, products))
    in_time = np.abs(peaks.times_ms[:, None] - times) < period_ms / 2
    in_velocity = np.abs(peaks.logs[:, None] - np.log(products / times) / 2) < _LIKE_VELOCITY / 2
    return np.asarray((in_time & in_velocity).any(axis=1))


def _penalties(peaks: PickColumns, above: NDArray[np.intp], k: int) -> Floats:
    """Charge for the interval velocity, by Dix's formula, from each peak above to peak k."""
    times, squares = peaks.times_ms, np.exp(2 * peaks.logs)
    doubt = np.exp(2 * np.hypot(peaks.errors[above], peaks.errors[k]))

    def log_ratio(square: Floats) -> Floats:
        interval = (square * times[k] - squares[above] * times[above]) / (times[k] - times[above])
        return np.asarray(0.5 * np.log(np.maximum(interval / squares[above], 1e-12)))

    least, greatest = np.log(_PLAUSIBLE_RATIOS)
    too_slow = np.maximum(least - log_ratio(squares[k] * doubt), 0)
    too_fast = np.maximum(log_ratio(squares[k] / doubt) - greatest, 0)
    return np.asarray(_PENALTIES[0] * too_slow**2 + _PENALTIES[1] * too_fast**2)
