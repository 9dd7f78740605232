import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from jobrunner.steps.base import registry
from tests.support import PLUG_IN, job_file, listing, samples_in, with_plug_in


@pytest.fixture
def installed(monkeypatch):
    def install(folder=PLUG_IN):
        monkeypatch.syspath_prepend(folder)
        registry._plug_ins.cache_clear()

    yield install
    registry._plug_ins.cache_clear()


def test_a_plug_in_works_in_yaml_and_in_decks(cli, installed):
    installed()
    job_file("""
        steps:
          - synth: {records: 2, samples: 200}
          - write: raw.su
          - clip: {level: 0.5}
          - write: yaml.su
    """)
    assert cli("a.job", "--run-dir", "run").returncode == 0
    job_file("clip -Nraw.su -Oflag.su -lv0.5\nclip -Nraw.su -Oname.su --level=0.5\n", "b.job")
    assert cli("b.job").returncode == 0

    raw = samples_in("raw.su")
    assert abs(raw).max() > 0.5
    for name in ("yaml.su", "flag.su", "name.su"):
        np.testing.assert_array_equal(samples_in(name), raw.clip(-0.5, 0.5))
    assert f"samples clipped   {(abs(raw) > 0.5).sum():,}" in listing("run", "CLIP")
    assert json.loads(Path("run/manifest.json").read_text())["environment"]["site-steps"] == "1.0"


def test_a_plug_in_has_help_and_a_schema(cli, installed, startjob):
    shown = subprocess.run([*startjob, "steps", "clip"], env=with_plug_in(), capture_output=True)
    assert b"level  -lv  (required)" in shown.stdout
    installed()
    assert '"lv"' in cli("schema").stdout


@pytest.mark.parametrize("threads", [1, 3])
def test_a_step_that_raises_is_named_with_its_record_and_no_traceback(cli, installed, threads):
    installed()
    job_file("steps: [synth: {records: 5, samples: 50}, mishap: {record: 4}, write: out.su]")
    result = cli("a.job", "--run-dir", "run", "--threads", threads)
    assert result.returncode == 1
    assert "ZeroDivisionError: as asked" in result.stderr
    assert "Traceback" not in result.stderr
    assert "site_steps.py" in listing("run", "MISHAP")
    assert listing("run", "STARTJOB").endswith("ABNORMAL COMPLETION in step 2 (mishap), record 4\n")
    assert not Path("out.su").exists()


def test_a_broken_plug_in_is_named_and_hides_no_other_step(cli, installed, tmp_path):
    (info := tmp_path / "broken-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[startjob.steps]\nlost = nowhere:Lost\nmute = a:B\n")
    installed(tmp_path)
    result = cli(job_file("steps: [synth, mute, lost]"))
    assert result.returncode == 2
    assert result.stderr.startswith('a.job:1:22: the plug-in step "lost" (nowhere:Lost) does not')
    assert "eign" in cli("steps").stdout
