from pathlib import Path

import numpy as np
import segyio

from jobrunner.log import Log
from jobrunner.steps.subtract import Subtract
from tests.steps.planning import plan, synthetic


def test_infinities_give_nan_and_a_trace_dead_in_either_passes_unchanged():
    stream, traces = synthetic(records=1, traces=3, samples=2)
    first, second = (
        traces.with_samples(np.tile(row, (3, 1))).with_headers(traces.headers.with_dead(dead))
        for row, dead in [([5, np.inf], np.arange(3) == 1), ([2, np.inf], np.arange(3) == 2)]
    )
    out = plan(Subtract(minus="x"), stream, stream).apply(first, second, Log())
    np.testing.assert_array_equal(out.samples, [[3, np.nan], [5, np.inf], [5, np.inf]])
    assert out.live.tolist() == [True, False, True]


def test_it_shows_what_a_step_removed(cli):
    Path("a.job").write_text(
        "steps:\n- synth: {traces: 4, samples: 50}\n  as: raw\n- write: raw.sgy\n"
        "- mute: {time_ms: 40, ramp_ms: 0, absolute: true, velocity: 1e30}\n  as: muted\n"
        "- write: muted.sgy\n- subtract: muted\n  from: raw\n- write: removed.sgy\n"
    )
    assert cli("a.job").returncode == 0
    with segyio.open("removed.sgy", ignore_geometry=True) as file:
        raw = synthetic(traces=4, samples=50)[1].samples
        np.testing.assert_array_equal(file.trace.raw[:], raw * (np.arange(50) < 20))
    assert cli("subtract", "-N1raw.sgy", "-N2muted.sgy", "-Oagain.sgy").returncode == 0
    assert cli("diff", "removed.sgy", "again.sgy").returncode == 0
