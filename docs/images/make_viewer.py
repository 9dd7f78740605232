"""Takes viewer.png, the picture in viewer.md, in the chromium on PATH.

Run it with `python docs/images/make_viewer.py`.
"""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import jobrunner

STEPS = [
    {"synth": {"kind": "line"}},
    {"filter": [16, 24, 60, 80]},
    {"sort": ["cdp", "offset"]},
    {"write": "gathers.sgy"},
    {"velan": {"min_velocity": 1500, "max_velocity": 4000, "picks": "v.csv", "every": 40}},
]
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def main() -> None:
    with tempfile.TemporaryDirectory() as name, sync_playwright() as driver:
        folder = Path(name)
        jobrunner.run(jobrunner.make_job(STEPS, folder=folder))
        view = [sys.executable, "-m", "jobrunner", "view", "gathers.sgy", "-o", "view.html"]
        subprocess.run(view, cwd=folder, check=True)
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1200, "height": 740})
        page.goto((folder / "view.html").as_uri())
        page.keyboard.press("v")
        page.set_input_files("#chooser", folder / "v.csv")
        page.locator("#message:not(:empty)").wait_for()
        for key in ["Shift+ArrowRight"] * 4 + ["w"]:
            page.keyboard.press(key)
        page.mouse.move(250, 400)
        page.wait_for_timeout(500)
        picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    small = picture.quantize(128, Image.Quantize.FASTOCTREE)
    small.save(Path(__file__).with_name("viewer.png"), optimize=True)


if __name__ == "__main__":
    main()
