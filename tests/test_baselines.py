"""A speed ratio means something only if the baseline does the job's work."""

import numpy as np
import pytest

import jobrunner
from benchmarks import baselines, jobs
from tests.support import samples_in

TRACES, SAMPLES = 16, 601


@pytest.mark.parametrize("name", baselines.SCRIPTS)
def test_a_baseline_computes_what_the_job_does(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    synth = {"records": 8, "traces": TRACES, "samples": SAMPLES}
    synth |= {"kind": "cube"} if name == "stat3d" else {}
    steps = jobs.eign(TRACES, SAMPLES) if name == "eign" else jobs.STEPS[name]
    jobrunner.run(jobrunner.make_job([{"synth": synth}, {"write": "in.sgy"}]))
    jobrunner.run(jobrunner.make_job(jobs.job(steps, "in.sgy", "ours.sgy")))
    baselines.SCRIPTS[name]("in.sgy", "theirs.sgy")

    ours, theirs = (samples_in(f).reshape(8, TRACES, -1) for f in ("ours.sgy", "theirs.sgy"))
    # SciPy's filters mirror the edges, where ours shorten the window.
    inside = np.s_[3:-3, 3:-3, 130:-130]
    # Our band-pass also tapers its operator, which AGC brings up beside the loudest events.
    tolerance = 0.03 if name == "mute_filter_agc" else 1e-4
    assert np.linalg.norm((ours - theirs)[inside]) < tolerance * np.linalg.norm(ours[inside])
    for mine, other in zip(jobrunner.read("ours.sgy"), jobrunner.read("theirs.sgy"), strict=True):
        for word in ("VPick1", "Horz05"):
            np.testing.assert_allclose(mine.headers[word], other.headers[word], rtol=1e-5)
