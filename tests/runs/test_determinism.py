"""The same job and input give the same bytes, whatever the circumstances."""

import json
import shutil

from tests.archive.support import make_shots
from tests.runs.processes import run

JOB = """\
name: everything
seed: 3
steps:
  - read: shots.su
    as: raw
  - mute: {time_ms: 30.5, velocity: 2000, absolute: true}
  - filter: {corners_hz: [4, 8, 60, 80]}
  - eign:
      block_traces: 3
      block_samples: 4
      overlap_traces: 0
      vectors: 2
      random_location: true
      regions: [{fan: [300, 1200]}]
      vector_file: out.vec
  - sethdr: {word: cdp, value: 5, per_trace: 1}
  - gain: {agc_ms: 250.5}
  - write: out.sgy
  - swt1d: {levels: 2}
    from: raw
  - hthresh: {percent: 85}
  - wfilter: {levels: 2}
  - write: out.usp
  - synth: {kind: cube, records: 8, traces: 20, samples: 100, dead_fraction: 0.1}
  - stat3d: {half_height_ms: 4, half_length: 30, half_width: 30, fill_dead: true}
    as: cube
  - asig: {attribute: envelope}
    as: envelope
  - response: {envelope: envelope}
    from: cube
  - write: out.su
"""

CIRCUMSTANCES = {
    "a": (1, {"TZ": "UTC0", "LC_ALL": "C.UTF-8", "PYTHONHASHSEED": "1"}),
    "b/much deeper": (
        2,
        {"TZ": "LINT-14", "LC_ALL": "de_DE.UTF-8", "PYTHONHASHSEED": "2", "USER": "another"},
    ),
    "c": (
        5,
        {
            "TZ": "BIT12",
            "LC_ALL": "POSIX",
            "PYTHONCOERCECLOCALE": "0",
            "PYTHONUTF8": "0",
            "PYTHONHASHSEED": "3",
            "OPENBLAS_NUM_THREADS": "4",
        },
    ),
}


def test_folder_time_zone_locale_hash_seed_and_threads_change_nothing(tmp_path):
    # Several batches, so that the threads have work to share.
    shots = make_shots(tmp_path, "shots.su", records=24, traces=96, samples=500)
    results = []
    for name, (threads, env) in CIRCUMSTANCES.items():
        (folder := tmp_path / name).mkdir(parents=True)
        shutil.copy(shots, folder)
        (folder / "j.job").write_text(JOB)
        run(folder / "j.job", "--threads", threads, cwd=tmp_path, env=env)
        manifest = json.loads(next(folder.glob("runs/*/manifest.json")).read_text())
        outputs = {path.name: path.read_bytes() for path in folder.glob("out.*")}
        steps = [(step["parameters"], step["fingerprint"]) for step in manifest["steps"]]
        results.append((outputs, steps, [file["sha256"] for file in manifest["files"]]))

    (outputs, *record), *others = results
    assert len(outputs) == 4
    for other_outputs, *other_record in others:
        assert other_record == record
        assert [name for name in outputs if outputs[name] != other_outputs[name]] == []
