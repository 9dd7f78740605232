"""Whatever stops a run, no partial file stands under an output's name and older ones are whole."""

import json
import os
import re
import resource
import signal
import stat
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

import jobrunner
from tests.runs.processes import PATIENCE_S, held, run

OLDER = b"an older output"
TRACE_BYTES = 240 + 4 * 1001
# Well past what a plan looks ahead, so that the run has begun to write when it has taken these.
HELD_AT = 2500 * TRACE_BYTES

JOB = """\
vars: {input: in.su, output: out.su, factor: 2}
steps:
  - read: ${input}
  - write: copy.su
  - gain:
      factor: ${factor}
  - write: ${output}
"""


@pytest.fixture(scope="module")
def traces(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traces")
    synth = {"records": 30, "traces": 100, "samples": 1001}
    jobrunner.run(jobrunner.make_job([{"synth": synth}, {"write": "in.su"}], folder=folder))
    return (folder / "in.su").read_bytes()


@pytest.fixture
def folder(tmp_path, traces):
    (tmp_path / "in.su").write_bytes(traces)
    (tmp_path / "out.su").write_bytes(OLDER)
    (tmp_path / "j.job").write_text(JOB)
    return tmp_path


@pytest.fixture
def hold(folder, traces):
    def start(*options, first_bytes=traces[:HELD_AT], **popen):
        arguments = ["j.job", "--set", "input=pipe", *options]
        return held(*arguments, cwd=folder, fifo=folder / "pipe", first_bytes=first_bytes, **popen)

    return start


def leftovers(folder):
    return sorted(folder.glob(".startjob-*"))


def assert_nothing_lost(folder):
    assert (folder / "out.su").read_bytes() == OLDER
    assert not (folder / "copy.su").exists()
    assert not leftovers(folder)


def assert_recorded_as_failed(folder, cause, where=r"step \d \(\w+\), records? \d+( to \d+)?"):
    (run_dir,) = (folder / "runs").iterdir()
    manifest = json.loads((run_dir / "manifest.json").read_text())
    assert manifest["status"] == "failed"
    assert cause in manifest["error"]
    assert "output" not in [file["role"] for file in manifest["files"]]
    for name in [manifest["job"]["listing"], *(step["listing"] for step in manifest["steps"])]:
        last_line = (run_dir / name).read_text().splitlines()[-1]
        assert re.fullmatch(f"ABNORMAL COMPLETION in {where}", last_line)


def hear_signals():
    """A shell's background jobs, and so perhaps this test, start out deaf to some."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


@pytest.mark.parametrize(("name", "threads"), [("SIGINT", 2), ("SIGTERM", 1), ("SIGHUP", 2)])
def test_a_signal_stops_the_run_tidily(folder, hold, name, threads):
    with hold("--threads", threads, preexec_fn=hear_signals) as (child, _):
        assert len(leftovers(folder)) == 3  # two outputs and their lock
        child.send_signal(signal.Signals[name])
        assert child.wait(PATIENCE_S) == -signal.Signals[name]
        assert f"stopped by {name}" in child.stderr.read()
    assert_nothing_lost(folder)
    assert_recorded_as_failed(folder, f"stopped by {name}")


def test_the_next_run_clears_what_a_killed_one_left(folder, hold, cli, traces):
    with hold("--run-dir", "killed", "--threads", 1) as (child, _):
        child.kill()
        child.wait(PATIENCE_S)
    assert [path.stat().st_size > 0 for path in leftovers(folder)] == [True, True, False]
    assert (folder / "out.su").read_bytes() == OLDER
    assert not (folder / "copy.su").exists()
    assert "it was killed" in next((folder / "killed").glob("STARTJOB.*")).read_text()
    refused = cli("archive", "killed", "-o", "x.zip")
    assert (refused.returncode, "was killed" in refused.stderr) == (2, True)

    assert cli("j.job").returncode == 0
    assert not leftovers(folder)
    assert (folder / "copy.su").read_bytes() == traces


def test_a_full_disk(folder):
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (5_000_000, 5_000_000))
    done = run("j.job", cwd=folder, preexec_fn=limit, status=1)
    assert re.search(r'cannot write "(copy|out).su": file too large', done.stderr)
    assert_nothing_lost(folder)
    assert_recorded_as_failed(folder, "file too large", r"step [24] \(write\), record \d+")


def test_a_disk_too_full_for_the_manifest_stops_the_run_before_it_starts(folder):
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (500, 500))
    assert "manifest.json" in run("j.job", cwd=folder, preexec_fn=limit, status=2).stderr
    assert_nothing_lost(folder)
    assert not list(folder.glob("runs/*/.startjob-*"))


@pytest.mark.skipif(not Path("/dev/full").is_char_device(), reason="there is no /dev/full")
def test_a_full_device_holds_back_the_other_outputs(folder, cli):
    done = cli("j.job", "--set", "output=/dev/full")
    assert done.returncode == 1
    assert 'cannot write "/dev/full": no space left on device' in done.stderr
    assert_nothing_lost(folder)
    assert_recorded_as_failed(folder, "no space left", r"step 4 \(write\), record 1")


# Root may write anywhere. It gives that up once a first run has loaded the code, which may lie
# where other users cannot go. So does pytest's tmp_path.
AS_A_PLAIN_USER = """
import os, sys
from jobrunner.cli.main import run_command
run_command(["j.job", "-q", "--set", "output=/dev/null", "--run-dir", "warm-up"])
os.unlink("copy.su")
if os.geteuid() == 0:
    os.setgid(65534)
    os.setuid(65534)
print(*(run_command(arguments.split()) for arguments in sys.argv[1:]))
"""


def test_unwritable_folders_and_files(traces):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o777)
        (folder / "shut").mkdir()
        for path, content in {"in.su": traces[: 10 * TRACE_BYTES], "j.job": JOB.encode()}.items():
            (folder / path).write_bytes(content)
            (folder / path).chmod(0o644)
        for path in ("out.su", "shut/out.su"):
            (folder / path).write_bytes(OLDER)
        (folder / "out.su").chmod(0o444)
        (folder / "shut").chmod(0o555)
        commands = [
            "j.job --set output=shut/out.su",
            "j.job",
            "j.job --set output=b --run-dir shut",
        ]
        done = subprocess.run(
            [sys.executable, "-c", AS_A_PLAIN_USER, *commands],
            cwd=folder,
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
        )
        if "os.set" in done.stderr:
            pytest.skip("root may write anywhere, and cannot become another user here")
        assert done.stdout == "2 2 2\n", done.stderr
        assert "shut is not writable; choose another" in done.stderr
        assert "the file is write-protected" in done.stderr
        assert 'cannot write the run folder "shut": permission denied' in done.stderr
        assert [path.read_bytes() for path in (folder / "shut").iterdir()] == [OLDER]
        assert_nothing_lost(folder)


def test_an_input_that_ends_early_on_a_pipe(folder, hold):
    with hold() as (child, pipe):
        pipe.write(bytes(100))
        pipe.close()
        assert child.wait(PATIENCE_S) == 1
        assert "trace 2501" in child.stderr.read()
    assert_nothing_lost(folder)
    assert_recorded_as_failed(folder, "trace 2501", r"step 1 \(read\), record 2[56]")


PLUG_IN = """
from jobrunner.plugin import Step, Transform

class Fragile(Step):
    "Breaks at record 17."
    name = "fragile"

    def plan(self, context, stream):
        def apply(record, log):
            1 / (record.number - 17)
            return record
        return Transform(output=stream, apply=apply, sees="record")
"""


def test_a_step_that_raises(folder):
    site = folder / "site"
    (about := site / "fragile-1.5.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: fragile\nVersion: 1.5\n")
    (about / "entry_points.txt").write_text("[startjob.steps]\nfragile = fragile:Fragile\n")
    (site / "fragile.py").write_text(PLUG_IN)
    (folder / "j.job").write_text("steps: [read: in.su, write: copy.su, fragile, write: out.su]")

    done = run("j.job", cwd=folder, env={"PYTHONPATH": str(site)}, status=1)
    assert "abnormal completion in step 3 (fragile), record 17" in done.stderr
    assert_nothing_lost(folder)
    assert_recorded_as_failed(folder, "ZeroDivisionError", r"step 3 \(fragile\), record 17")
    assert "1 / (record.number - 17)" in next(folder.glob("runs/*/FRAGILE.*")).read_text()
    manifest = json.loads(next(folder.glob("runs/*/manifest.json")).read_text())
    assert manifest["environment"]["fragile"] == "1.5"


@pytest.mark.parametrize("options", [[], ["--run-dir", "runs/shared"]])
def test_two_runs_at_once_do_not_harm_each_other(folder, hold, cli, traces, options):
    with hold("--set", "factor=1", *options) as (child, pipe):
        waiting = leftovers(folder)
        assert cli("j.job", *options).returncode == 0
        assert leftovers(folder) == waiting
        doubled = (folder / "out.su").read_bytes()
        assert (len(doubled), doubled != traces) == (len(traces), True)
        pipe.write(traces[HELD_AT:])
        pipe.close()
        assert child.wait(PATIENCE_S) == 0
    assert (folder / "out.su").read_bytes() == (folder / "copy.su").read_bytes() == traces
    assert not leftovers(folder)
    manifests = [json.loads(path.read_text()) for path in folder.glob("runs/*/manifest.json*")]
    ended = sorted((each["job"]["variables"]["factor"], each["status"]) for each in manifests)
    assert ended == [("1", "completed"), ("2", "completed")]
    listings = [path.read_text() for path in folder.glob("runs/*/[A-Z]*")]
    assert [text.splitlines()[-1] for text in listings] == ["NORMAL COMPLETION"] * 10


@pytest.mark.parametrize(
    "output", ["in.su", "./sub/../in.su", "{}/in.su", "soft", "hard", "here/in.su", "j.job"]
)
def test_an_output_that_is_an_input_is_refused(folder, cli, traces, output):
    (folder / "sub").mkdir()
    (folder / "soft").symlink_to("in.su")
    (folder / "here").symlink_to(".")
    (folder / "hard").hardlink_to(folder / "in.su")
    done = cli("j.job", "--set", f"output={output.format(folder)}")
    assert done.returncode == 2
    assert "a job never replaces what it reads" in done.stderr
    assert ((folder / "in.su").read_bytes(), (folder / "j.job").read_text()) == (traces, JOB)
    assert not (folder / "runs").exists()


def test_a_redirection_or_named_pipe_that_leads_back_to_the_input_is_refused(folder, hold, traces):
    with (folder / "in.su").open("rb") as file:
        done = run("gain", "--factor=2", "-Oin.su", cwd=folder, stdin=file, status=2)
    assert "is also the standard input" in done.stderr
    with hold("--set", "output=./pipe", first_bytes=b"") as (child, pipe):
        pipe.close()
        assert child.wait(PATIENCE_S) == 2
        assert 'is also the input "pipe"' in child.stderr.read()
    assert (folder / "in.su").read_bytes() == traces


def test_devices_and_named_pipes_are_written_directly(folder, cli, traces):
    os.mkfifo(fifo := folder / "fifo")
    (folder / "null").symlink_to(os.devnull)
    (folder / "j.job").write_text("steps: [read: in.su, write: fifo, write: 'null']")
    # Held open, so that the reader ends when we say and cannot be left waiting for a writer.
    holder = fifo.open("r+b", buffering=0)
    with fifo.open("rb") as reader, ThreadPoolExecutor(1) as pool, holder:
        received = pool.submit(reader.read)
        done = cli("j.job")
    assert (done.returncode, received.result() == traces) == (0, True)
    assert stat.S_ISFIFO(fifo.stat().st_mode)
    assert (folder / "null").is_symlink()
    assert not leftovers(folder)


def test_an_output_behind_a_link_is_replaced_there_and_keeps_its_mode(folder, cli, traces):
    (folder / "link.su").symlink_to("out.su")
    (folder / "out.su").chmod(0o640)
    assert cli("j.job", "--set", "output=link.su", "--set", "factor=1").returncode == 0
    assert (folder / "link.su").is_symlink()
    assert (folder / "out.su").read_bytes() == traces
    assert stat.S_IMODE((folder / "out.su").stat().st_mode) == 0o640
