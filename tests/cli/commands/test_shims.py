import os
import subprocess
import sys
from pathlib import Path

from tests.decks.samples import SYNTH


def test_a_script_with_a_loop_runs_under_sh(cli):
    assert cli("shims", "my bin").returncode == 0
    assert cli(*SYNTH.split(), "-Oin put.su").returncode == 0
    Path("yaml.py").write_text("raise SystemExit('imported from the working folder')")
    script = 'for t in 20 80; do mute "-Nin put.su" -tm$t > $t.su || exit 1; done'
    path = f"{Path('my bin').absolute()}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-c", script], env=os.environ | {"PATH": path}, check=True, timeout=60)
    assert cli("mute", "-Nin put.su", "-tm80", "-Odirect.su").returncode == 0
    assert (
        Path("20.su").read_bytes() != Path("80.su").read_bytes() == Path("direct.su").read_bytes()
    )


def test_an_awkward_path_to_python_is_quoted(cli, monkeypatch):
    python = Path("it's $HOME; `python`").absolute()
    python.write_text('#!/bin/sh\nprintf "%s," "$@"')
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    cli("shims", "bin")
    said = subprocess.check_output(["bin/eign", "a b", "*"], text=True)
    assert said.endswith("jobrunner,eign,a b,*,")


def test_shims_replace_shims_and_nothing_else(cli):
    assert [cli("shims", "bin").returncode for _ in range(2)] == [0, 0]
    assert len(list(Path("bin").iterdir())) == 5
    Path("bin/mute").unlink()
    Path("bin/eign").write_text("the real one")
    result = cli("shims", "bin")
    assert (result.returncode, Path("bin/eign").read_text()) == (2, "the real one")
    assert "is not a shim" in result.stderr
    assert not Path("bin/mute").exists()
