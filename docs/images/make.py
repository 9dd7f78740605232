"""Draws the pictures of the README and the tutorials from the example jobs.

Run it with `python docs/images/make.py`.
"""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image

import jobrunner
from jobrunner.plots.canvas import drawing
from jobrunner.plots.draw import draw_section
from jobrunner.plots.scale import Scale
from jobrunner.plots.section import Section
from jobrunner.traces.axis import TimeAxis

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "jobs" / "examples"
CLIP_PERCENT = 85  # low enough for the reflections to show beside the ground roll
GREYS = 32  # enough for the eye, and it keeps the file small


def record(path: Path, number: int = 1, across: str = "trace") -> Section:
    file = jobrunner.read(path)
    samples = list(file)[number - 1].samples
    axis = TimeAxis(file.samples, file.interval_ms, file.delay_ms)
    return Section(samples, axis, range(1, len(samples) + 1), across)


def save(name: str, panels: dict[str, tuple[Section, Scale, int]]) -> None:
    """Draw sections side by side, each with its scale and its width in pixels."""
    with drawing(1000, 440) as canvas:
        left = 66
        for column, (title, (section, scale, width)) in enumerate(panels.items()):
            axes = canvas.axes(left, 30, width, 362)
            draw_section(axes, section, scale)
            axes.set_title(title)
            if column:
                axes.set(ylabel="", yticklabels=[])
            left += width + 14
        picture = Image.open(io.BytesIO(canvas.png()))
    picture.convert("L").quantize(GREYS).save(HERE / name, optimize=True)


def draw_ground_roll(folder: Path) -> None:
    jobrunner.run(shutil.copy(EXAMPLES / "ground-roll.job", folder))
    before, after = (record(folder / f"ground-roll-{when}.sgy") for when in ("before", "after"))
    removed = before.with_samples(before.samples - after.samples)
    scale = Scale.fit(before.samples, "none", CLIP_PERCENT)
    panels = {"Before": before, "After groundroll": after, "Removed": removed}
    save("ground-roll.png", {title: (section, scale, 296) for title, section in panels.items()})


def draw_line(folder: Path) -> None:
    jobrunner.run(shutil.copy(EXAMPLES / "line-to-section.job", folder))
    shot = record(folder / "line-shots.sgy", 25)
    stack, image = (record(folder / f"line-{name}.sgy", 1, "CDP") for name in ("stack", "migrated"))
    scale = Scale.fit(stack.samples, "none", 99)
    panels = {
        "One of 50 shots": (shot, Scale.fit(shot.samples, "none", CLIP_PERCENT), 208),
        "Stack, by automatic picks": (stack, scale, 340),
        "Migrated": (image, scale, 340),
    }
    save("line.png", panels)


def main() -> None:
    for draw in (draw_ground_roll, draw_line):
        with tempfile.TemporaryDirectory() as name:
            draw(Path(name))


if __name__ == "__main__":
    main()
