"""No outside program hangs a job, outlives it or changes an output by failing."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from jobrunner.engine.programs import destination
from tests.runs.processes import COMMAND, PATIENCE_S, wait_until

ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows environments")
OLDER = b"an older output"
PLACES = {
    "between files": "{} < in.su > out.su",
    "between steps": "gain --factor=1 < in.su | {} | gain --factor=1 > out.su",
    "after a program": "copy < in.su | {} > out.su",
}


@pytest.fixture(autouse=True)
def older_output(run):
    Path("out.su").write_bytes(OLDER)


def assert_gone(pid_file):
    def is_gone(pid):
        state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True).stdout
        return state.strip()[:1] in (b"", b"Z")

    wait_until(lambda: all(map(is_gone, Path(pid_file).read_text().split())))


@pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)
@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("fail", "fail failed with exit status 3, and said:\n    bad velocity"),
        ("crash", "crash was ended by signal 9"),
        ("first 2000", "first did not write whole SU traces"),
        ("deaf", "deaf wrote no traces"),
        ("text", 'text wrote text ("hello there") in place of SU traces'),
        ("endless", 'endless wrote text ("y")'),
        ("zeros", "zeros did not write whole SU traces"),
        ("turncoat", "turncoat did not write whole SU traces"),
        ("noise", "noise did not write whole SU traces"),
    ],
)
def test_a_program_that_goes_wrong_fails_the_job(run, place, command, complaint):
    assert complaint in run(place.format(command), status=1).stderr
    assert Path("out.su").read_bytes() == OLDER


@pytest.mark.parametrize("form", ["usp", "segy"])
@pytest.mark.parametrize("command", ["first 9000", "noise", "turncoat"])
def test_the_other_formats_are_checked_too(run, form, command):
    done = run(
        f"[read: in.su, program: {command}, write: out.su]", programs=f"{form}=bin", status=1
    )
    assert "did not write whole" in done.stderr
    assert Path("out.su").read_bytes() == OLDER


def test_a_failure_early_in_a_pipe_is_not_hidden_by_the_program_after_it(run):
    assert "in step 1 (fail)" in run("fail < in.su | copy > out.su", status=1).stderr
    assert "bad velocity" in next(Path("run").glob("FAIL.*")).read_text()
    assert Path("out.su").read_bytes() == OLDER


def test_a_file_that_is_no_program_fails_to_start(run):
    Path("bin/copy").write_text("touch ran\n")
    assert "could not be started: exec format" in run("copy < in.su > out.su", status=1).stderr
    assert not Path("ran").exists()


def test_endless_junk_after_a_single_trace_is_stopped(run):
    assert "did not write whole" in run("first 1440 < in.su | turncoat > out.su", status=1).stderr


def test_a_sink_that_prints_for_ever_is_stopped(run, monkeypatch):
    monkeypatch.setattr(destination, "_MOST_PRINTED_BYTES", 10**5)
    assert "has printed over" in run("endless < in.su", status=1).stderr
    run("copy < in.su > /dev/null")


@pytest.mark.parametrize("command", ["spawn pids", pytest.param("detach pids 0", marks=ON_LINUX)])
def test_what_a_program_leaves_running_is_ended(run, command):
    run(f"{command} < in.su > out.su")
    assert_gone("pids")


def test_a_later_step_is_refused_on_the_first_traces_of_a_program_that_runs_on(run):
    done = run("linger pids < in.su | window --start_ms=5000 > out.su", status=1)
    assert "in step 2 (window)" in done.stderr
    assert_gone("pids")


@pytest.mark.parametrize(
    ("number", "program"),
    [
        (signal.SIGTERM, "linger pids"),
        (signal.SIGKILL, "linger pids"),
        pytest.param(signal.SIGKILL, "detach pids 600", marks=ON_LINUX),
    ],
)
def test_no_child_outlives_a_run_that_is_stopped(run, number, program):
    Path("j.job").write_text(f"gain --factor=1 < in.su | {program} > out.su\n")
    command = [*COMMAND, "j.job", "--programs", "bin"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
        wait_until(lambda: Path("pids").exists() or job.poll() is not None)
        job.send_signal(number)
        assert job.wait(PATIENCE_S) == -number
        assert number == signal.SIGKILL or "stopped by SIGTERM" in job.stderr.read()
    assert_gone("pids")
    assert Path("out.su").read_bytes() == OLDER


@pytest.mark.parametrize(
    ("step", "complaint"),
    [
        ("filter: [10, 20, 30, 40], compute: a = nonsense", '"nonsense"'),
        ("nmo: {file: absent.csv}", "absent.csv"),
        ("write: out.su.gz", "not compressed"),
        ("program: cpoy", 'did you mean "copy"'),
    ],
)
def test_later_steps_are_checked_before_a_program_runs(run, step, complaint):
    assert complaint in run(f"[read: in.su, program: spawn ran, {step}]", status=2).stderr
    assert not Path("ran").exists()


def test_check_runs_no_program_and_refuses_nothing_that_depends_on_one(run, cli):
    Path("j.job").write_text("steps: [program: spawn ran, window: {start_ms: 90000}, stat3d]")
    assert cli("check", "j.job", "--programs", "bin").returncode == 0
    assert not Path("ran").exists()
    for options in ([], ["--no-data"]):
        assert "--programs DIR" in cli("check", "j.job", *options).stderr


@pytest.mark.parametrize(
    "command",
    [
        "touch ran",
        "/usr/bin/touch ran",
        "../elsewhere/other",
        "./elsewhere/other",
        "..",
        "copy > ran",
        "copy; touch ran",
        "copy | other",
    ],
)
def test_a_job_can_start_nothing_else(run, command, monkeypatch):
    Path("elsewhere").mkdir()
    Path("elsewhere/other").write_text("#!/bin/sh\ntouch ran\n")
    Path("elsewhere/other").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('elsewhere').resolve()}{os.pathsep}{os.environ['PATH']}")
    run(f'[read: in.su, program: "{command}", write: out.su]', status=2)
    assert not Path("ran").exists()


def test_arguments_reach_no_shell(run):
    run("""[read: in.su, program: {command: [keep, "$(touch ran); `touch ran`"]}]""")
    assert (Path("ran").exists(), Path("$(touch ran); `touch ran`").exists()) == (False, True)


def test_a_job_cannot_grant_itself_programs(run):
    run("programs: bin\nsteps: [program: spawn ran]", programs=None, status=2)
    run("PATH=bin; export PATH\nspawn ran < in.su > out.su", programs=None, status=2)
    assert not Path("ran").exists()
