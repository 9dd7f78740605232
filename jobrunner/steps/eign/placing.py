"""Which blocks a region is trained on and encoded by.

That goes by the region's mask alone, which most records of a line share, so it is remembered.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from jobrunner.steps.eign import lags
from jobrunner.steps.eign.blocks import Block, Box, Indices
from jobrunner.traces.arrays import Mask

_LARGEST_REMEMBERED = 2**19
"""In samples."""

Random: TypeAlias = "np.random.Generator | None"


@dataclass(frozen=True, eq=False)
class Placement:
    """Holds the places of some blocks in a box's flat layout."""

    box: Box
    starts: Mask
    surplus: Indices | None
    """The other blocks that hold a `wanted` sample, if summing by lag and taking them away pays."""
    cover: NDArray[np.uint16]
    """How many of the blocks hold each sample."""
    wanted: Mask
    """The samples of the region that are in a block."""


def within(block: Block, region: Mask, random: Random) -> Placement:
    """Place the blocks that lie wholly in a region, whose box has room for one."""
    return _placed(_within, block, region, random)


def touching(block: Block, region: Mask, random: Random) -> Placement:
    """Place the blocks that hold a sample of a region, whose box has room for one."""
    return _placed(_touching, block, region, random)


def _within(box: Box, inside: Mask, random: Random) -> Placement:
    starts = box.starts(random) & box.within(inside)
    cover = box.cover(starts)
    used = cover > 0
    return Placement(box, starts, lags.surplus(box, starts, used), cover, used)


def _touching(box: Box, inside: Mask, random: Random) -> Placement:
    starts = box.starts(random) & box.touching(inside)
    cover = box.cover(starts)
    return Placement(box, starts, lags.surplus(box, starts, inside), cover, inside & (cover > 0))


_Rule = Callable[[Box, Mask, Random], Placement]


def _placed(rule: _Rule, block: Block, region: Mask, random: Random) -> Placement:
    if random is None and region.size <= _LARGEST_REMEMBERED:
        return _remembered(rule, block, region.shape, np.packbits(region).tobytes())
    box = Box(block, region.shape)
    return rule(box, box.flat(region), random)


@lru_cache(maxsize=8)
def _remembered(rule: _Rule, block: Block, shape: tuple[int, int], bits: bytes) -> Placement:
    region = np.unpackbits(np.frombuffer(bits, np.uint8), count=shape[0] * shape[1])
    box = Box(block, shape)
    return rule(box, box.flat(region.view(bool).reshape(shape)), None)
