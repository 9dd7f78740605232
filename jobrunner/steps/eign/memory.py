"""How much memory eign needs for a record."""

from __future__ import annotations

from jobrunner.steps.common.areas import Area
from jobrunner.steps.eign.parameters import EignParameters
from jobrunner.traces.stream import Stream

_SHARE_BY_OFFSET = 0.5
"""Of a record, for a region that is placed by offset, and so cannot be measured beforehand."""


def record_copies(step: EignParameters, stream: Stream) -> float:
    """Estimate the peak memory as a multiple of the record. The weights were measured."""
    shares = [_share(region, stream) for region in step.regions]
    trained = [_share(area, stream) for region in step.regions for area in region.training]
    fades = sum(shares) if step.taper and len(shares) > 1 else 0
    in_a_box = (5 + 2 * step.balance) * max(shares + trained) + 2 * max(trained, default=0)
    encoded = sum("encoded" in name for name in step.panels)
    # The record, the batches that it came in and its residual are held throughout. The panels
    # are made once the regions are done.
    return 3 + encoded + max(in_a_box + 2 * fades, 2 * len(step.panels) - 2)


def _share(area: Area, stream: Stream) -> float:
    """Estimate how much of the largest record lies in the box around an area."""
    sizes = stream.outline.sizes() if area.vertices else None
    if not area.vertices or sizes is None or not len(sizes):
        return _SHARE_BY_OFFSET
    traces, samples = zip(*area.vertices, strict=True)
    return _part(traces, int(sizes.max())) * _part(samples, stream.axis.samples)


def _part(places: tuple[int, ...], length: int) -> float:
    return max(min(max(places), length) - max(min(places), 1) + 1, 0) / length
