"""Shared by tests that write job files and look at what a run left."""

import os
import textwrap
from pathlib import Path

import numpy as np

import jobrunner

ROOT = Path(__file__).resolve().parent.parent
PLUG_IN = ROOT / "tests" / "plugin"
SMALL_SHOTS = {"records": 6, "traces": 12, "samples": 120}


def job_file(text, name="a.job"):
    Path(name).write_text(textwrap.dedent(text).lstrip("\n"))
    return name


def samples_in(path, **options):
    return np.concatenate([record.samples for record in jobrunner.read(path, **options)])


def listing(run_dir, program):
    return min(Path(run_dir).glob(f"{program}.*")).read_text()


def with_plug_in():
    """An environment in which the tiny plug-in package counts as installed."""
    return os.environ | {"PYTHONPATH": f"{PLUG_IN}{os.pathsep}{ROOT}"}


def declare(folder, entries):
    """Give a folder the metadata of a package with these plug-in steps."""
    (info := folder / "declared-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: declared\nVersion: 1.0\n")
    lines = [f"{name} = {target}\n" for name, target in entries.items()]
    (info / "entry_points.txt").write_text("[startjob.steps]\n" + "".join(lines))
    return folder
