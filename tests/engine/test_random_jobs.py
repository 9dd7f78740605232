"""Jobs put together at random must give the same on one thread, on several, and on workers."""

import json
import random
from pathlib import Path

import pytest

from jobrunner.traces import record

STEPS = [
    [{"gain": {"agc_ms": 20}}],
    [{"kill": {"first_trace": 2, "last_trace": 2}}],
    [{"window": {"last_record": 6}}],
    [{"window": {"last_record": 5, "last_trace": 4}}],
    [{"window": {"when": "(fldr + tracf) % 3 > 0"}}],
    [{"compute": "offset = offset + 0.5; source_x = fldr / 4"}],
    [{"sort": ["cdp", "-offset"]}],
    [{"sort": ["-fldr"]}],
    ["stack"],
    [{"stack": {"by": "fldr"}}],
    [{"stat3d": {"fill_dead": True}}],
    [{"swt1d": {"levels": 1}}, "hthresh", {"wfilter": {"levels": 1}}],
]


def random_job(choose):
    steps = [{"read": "in.sgy"}]
    for turn in range(choose.randint(2, 5)):
        steps += choose.choice(STEPS)
        name = f"between{turn}.{choose.choice(['sgy', 'usp'])}"
        before = {"gain": {"factor": 2}, "as": f"before{turn}"}
        difference = {"subtract": {"minus": before["as"]}}
        steps += choose.choice(
            [
                [],
                [{"write": name}],
                [{"write": name}, {"read": name}],
                [before, "stat3d", difference],
                [before, {"write": f"{turn}.sgy"}, {"read": f"{turn}.sgy"}, "stat3d", difference],
            ]
        )
    return {"steps": [*steps, {"write": "out.sgy"}]}


def outcome(cli, *options):
    result = cli("a.job", "--run-dir", "run", *options)
    assert result.returncode == 0, result.stderr
    manifest = json.loads(Path("run/manifest.json").read_text())
    counts = [(step["records"], step["traces"], step["fingerprint"]) for step in manifest["steps"]]
    return counts, sorted((file["path"], file["sha256"]) for file in manifest["files"])


@pytest.mark.parametrize("seed", range(12))
def test_a_random_job_gives_one_result(cli, inline, monkeypatch, seed):
    line = {"kind": "line", "records": 7, "traces": 6, "samples": 40, "dead_fraction": 0.1}
    Path("a.job").write_text(json.dumps({"steps": [{"synth": line}, {"write": "in.sgy"}]}))
    assert cli("a.job").returncode == 0
    Path("a.job").write_text(json.dumps(random_job(random.Random(seed))))
    expected = outcome(cli, "--threads=1")
    monkeypatch.setattr(record, "BATCH_BYTES", 1500)
    assert outcome(cli, "--threads=3") == expected
    assert outcome(cli, "--workers=2") == expected
    assert not list(Path().glob(".startjob-*"))
