"""Draws ground-roll.png, the README's picture, from the example job of that name.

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
from jobrunner.traces.stream import TimeAxis

HERE = Path(__file__).resolve().parent
JOB = HERE.parents[1] / "jobs" / "examples" / "ground-roll.job"
CLIP_PERCENT = 85  # low enough for the reflections to show beside the ground roll
GREYS = 32  # enough for the eye, and it keeps the file small


def first_record(path: Path) -> Section:
    file = jobrunner.read(path)
    samples = next(iter(file)).samples
    axis = TimeAxis(file.samples, file.interval_ms, file.delay_ms)
    return Section(samples, axis, range(1, len(samples) + 1))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        jobrunner.run(shutil.copy(JOB, folder))
        before = first_record(folder / "ground-roll-before.sgy")
        after = first_record(folder / "ground-roll-after.sgy")
    removed = before.with_samples(before.samples - after.samples)
    scale = Scale.fit(before.samples, "none", CLIP_PERCENT)
    panels = {"Before": before, "After groundroll": after, "Removed": removed}
    with drawing(1000, 440) as canvas:
        for column, (title, section) in enumerate(panels.items()):
            axes = canvas.axes(66 + 310 * column, 30, 296, 362)
            draw_section(axes, section, scale)
            axes.set_title(title)
            if column:
                axes.set(ylabel="", yticklabels=[])
        picture = Image.open(io.BytesIO(canvas.png()))
    picture.convert("L").quantize(GREYS).save(HERE / "ground-roll.png", optimize=True)


if __name__ == "__main__":
    main()
