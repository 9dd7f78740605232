"""eign's pictures for the report."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jobrunner.steps.base import Chart, Images, Line, Overlay, View
from jobrunner.steps.eign.cleaning import Cleaning, Setup
from jobrunner.steps.eign.findings import part_name
from jobrunner.steps.eign.footprints import Footprint
from jobrunner.traces.record import Record

_VECTORS_SHOWN = 8
_VALUES_SHOWN = 32


def views_of(cleaning: Cleaning) -> Iterator[View]:
    """Yield the regions, eigenvalues and eigenvectors of one record, and any test records."""
    setup, record, outcomes = cleaning.setup, cleaning.record, cleaning.outcomes
    if not outcomes:
        return
    step, outlines = setup.step, []
    for outcome in outcomes:
        name = part_name(outcome.part)
        outlines.append(_outline(name, outcome.target, setup, record))
        if outcome.training and outcome.training is not outcome.target:
            outlines.append(_outline(f"{name}: training", outcome.training, setup, record))
    yield Overlay("Regions", outlines)

    orders = np.arange(1, min(step.block.size, _VALUES_SHOWN) + 1)
    spectra = [Line(part_name(o.part), orders, o.basis.percents[: len(orders)]) for o in outcomes]
    yield Chart(
        "Eigenvalues",
        "order",
        "percent of the training energy",
        spectra,
        bars=len(spectra) == 1,
        marks={"last vector used": max(step.orders_for_target) + 0.5},
    )
    for outcome in outcomes:
        basis = outcome.basis
        images = {
            f"{order}: {basis.percents[order - 1]:.1f}%": vector.reshape(step.block.shape)
            for order, vector in enumerate(basis.vectors[:_VECTORS_SHOWN], 1)
        }
        yield Images(f"Leading eigenvectors, {part_name(outcome.part)}", images)
    if step.mode == "test":
        panels = {name.replace("_", " "): cleaning.panel(name) for name in cleaning.wanted}
        yield Images("Test records", panels, on_time_axis=True)


def _outline(label: str, footprint: Footprint, setup: Setup, record: Record) -> Line:
    rows = np.flatnonzero(footprint.chosen & (footprint.first <= footprint.last))
    around = np.concatenate([rows, rows[::-1], rows[:1]])
    first, last = footprint.first[rows], footprint.last[rows]
    samples = np.concatenate([first, last[::-1], first[:1]])
    return Line(label, around + 1, setup.axis.times_ms()[samples] + record.delay_shifts_ms[around])
