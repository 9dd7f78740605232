"""The job's steps as a table, with a drawing beside it of which reads which."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from jobrunner.engine.planning.guessing import Sight
from jobrunner.engine.planning.stage import Stage
from jobrunner.engine.run import Run
from jobrunner.job.model import compact, with_usual_names
from jobrunner.listing.report.markup import Html, joined, table, tag
from jobrunner.steps.base import Sink, Source

_ROW = 32  # as in style.css
_LANE, _MARGIN = 14, 12
_SUMMARY_CHARACTERS = 300


@dataclass(frozen=True)
class Link:
    """Joins a step to one that reads its output, in memory or through a file."""

    source: int
    reader: int
    by_file: bool = False


def flow(run: Run) -> Html:
    """Return the table of steps, with the drawing beside it."""
    heads = ("", "step", "", "input", "records", "traces", "rms", "CPU s")
    steps = table(heads, (_row(run, stage) for stage in run.stages), right=(0, 4, 5, 6, 7))
    return tag("div", _drawing(run), steps, class_="flow")


def anchor(stage: Stage) -> str:
    """Name the step's section of the page."""
    return f"step-{stage.index + 1}"


def label_tag(stage: Stage) -> str:
    """Mark up the name that `as` gave the step, if it has one."""
    return tag("span", stage.call.label, class_="label") if stage.call.label else ""


def given_parameters(stage: Stage) -> dict[str, str]:
    """Spell the parameters that the job gave a step."""
    values = stage.call.step.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return {name: with_usual_names(stage.call, compact(value)) for name, value in values.items()}


def links(run: Run) -> list[Link]:
    """List the links between the steps of a run."""
    found: list[Link] = []
    writers: dict[Path, int] = {}
    for stage in run.stages:
        step = stage.call.step
        found += [Link(source, stage.index) for source in stage.call.inputs]
        read = (run.files.real(path) for _, path in stage.call.reads())
        found += [Link(writers[file], stage.index, True) for file in read if file in writers]
        written = (path for path in step.writes().values() if not run.files.is_stream(path))
        writers |= {run.files.real(path): stage.index for path in written}
    return found


def lanes(all_links: list[Link]) -> dict[Link, int]:
    """Give each link the nearest lane that no other stream is in. Lane 0 joins neighbours."""
    taken: dict[Link, int] = {}
    for link in sorted(all_links, key=lambda each: each.reader - each.source):
        busy = {
            lane
            for other, lane in taken.items()
            if other.source != link.source
            and (other.source < link.reader and link.source < other.reader)
        }
        first = int(link.reader - link.source > 1)
        taken[link] = min(set(range(first, len(busy) + 2)) - busy)
    return taken


def _row(run: Run, stage: Stage) -> list[str]:
    call, tally = stage.call, run.tally(stage.index)
    name = tag("a", stage.subject, href=f"#{anchor(stage)}")
    files = {
        key: compact(path) for key, path in {**call.step.reads(), **call.step.writes()}.items()
    }
    given = {**files, **given_parameters(stage)}
    named = (text if key == "path" else f"{key}: {text}" for key, text in given.items())
    measures = [f"{tally.records:,}", f"{tally.traces:,}", f"{tally.rms:.4g}"]
    return [
        str(stage.index + 1),
        joined([name, label_tag(stage)]),
        ", ".join(named)[:_SUMMARY_CHARACTERS],
        ", ".join(f"step {source + 1}" for source in call.inputs),
        *(measures if stage.sight is Sight.FULL else [""] * len(measures)),
        f"{run.accounts[stage.index].seconds:.2f}",
    ]


def _drawing(run: Run) -> Html:
    placed = lanes(links(run))
    x = _MARGIN + _LANE * max(placed.values(), default=0)
    shapes = []
    for link, lane in placed.items():
        top, bottom, out, turn = _y(link.source), _y(link.reader), x - lane * _LANE, _ROW // 2
        path = (
            f"M{x} {top}Q{out} {top} {out} {top + turn}V{bottom - turn}Q{out} {bottom} {x} {bottom}"
        )
        shapes.append(tag("path", d=path, class_="file" if link.by_file else None))
    for stage in run.stages:
        kind = "end" if isinstance(stage.plan, Source | Sink) else None
        shapes.append(tag("circle", cx=x, cy=_y(stage.index), r=5, class_=kind))
    size = {"width": x + _MARGIN, "height": _ROW * (len(run.stages) + 1)}
    return tag("svg", *shapes, aria_hidden="true", **size)


def _y(index: int) -> int:
    return _ROW * (index + 1) + _ROW // 2
