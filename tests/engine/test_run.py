import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jobrunner
from jobrunner.engine.run import Run
from jobrunner.traces import record
from tests.support import job_file, listing, samples_in


@pytest.fixture
def shots(cli, monkeypatch):
    """Twelve records in raw.su, which is then read in many batches."""
    job_file("steps: [synth: {records: 12, traces: 8, samples: 100}, write: raw.su]", "make.job")
    assert cli("make.job", "--run-dir", "made").returncode == 0
    monkeypatch.setattr(record, "BATCH_BYTES", 3000)
    return samples_in("raw.su").reshape(12, 8, 100)


def test_three_mistakes_of_three_kinds_are_all_reported_and_nothing_is_written(cli):
    job_file("""
        steps:
          - read: absent.su
          - mute: {velocty: 3000}
          - write: nowhere/out.su
    """)
    result = cli("a.job")
    assert result.returncode == 2
    located = [line.split(": ")[0] for line in result.stderr.splitlines() if line.startswith("a.")]
    assert located == ["a.job:2:11", "a.job:3:12", "a.job:4:12"]
    assert result.stderr.endswith("3 errors; nothing was run\n")
    assert [path.name for path in Path().iterdir()] == ["a.job"]


def test_steps_after_an_invalid_one_are_still_planned(cli, shots):
    job_file("steps: [read: raw.su, mute: {vm: x}, window: {start_ms: 9000}, write: out.su]")
    result = cli("a.job")
    assert "must be a number" in result.stderr
    assert "the time window holds no sample" in result.stderr


def test_a_truncated_input_names_the_trace_and_leaves_the_older_output(cli, shots):
    Path("raw.su").write_bytes(Path("raw.su").read_bytes()[: 640 * 50 + 300])
    Path("out.su").write_text("older")
    result = cli(job_file("steps: [read: raw.su, write: out.su]"))
    assert result.returncode == 2
    assert "trace 51" in result.stderr
    assert Path("out.su").read_text() == "older"


@pytest.mark.parametrize("threads", [1, 3])
def test_branches_join_when_each_drops_other_records(cli, shots, threads):
    job_file("""
        steps:
          - {read: raw.su, as: raw}
          - {window: {last_record: 4}, as: early}
          - {window: {first_record: 9}, from: raw}
          - subtract: {minus: early}
          - write: out.su
          - {write: copy.su, from: raw}
    """)
    assert cli("a.job", "--threads", threads).returncode == 0
    np.testing.assert_array_equal(samples_in("out.su").reshape(4, 8, 100), shots[8:] - shots[:4])
    assert Path("copy.su").read_bytes() == Path("raw.su").read_bytes()


def test_a_later_pipeline_reads_an_earlier_output_before_it_is_in_place(cli, shots):
    Path("twice.usp").write_text("older, and no trace file")
    job_file("""
        steps:
          - {read: raw.su, as: raw}
          - read: raw.su
          - gain: {factor: 2}
          - write: twice.usp
          - read: ./twice.usp
          - subtract: {minus: raw}
          - write: out.su
    """)
    assert cli("a.job").returncode == 0
    np.testing.assert_array_equal(samples_in("out.su"), samples_in("raw.su"))


@pytest.mark.parametrize("join", ["subtract: {minus: raw}", "{subtract: {minus: b}, from: raw}"])
def test_traces_wait_in_scratch_for_a_file_made_of_them(cli, shots, join):
    first = "{read: raw.su, as: raw}, gain: {factor: 2}, write: b.su, {read: b.su, as: b}"
    assert cli(job_file(f"steps: [{first}, {join}, write: out.su]")).returncode == 0
    np.testing.assert_array_equal(abs(samples_in("out.su")), abs(samples_in("raw.su")))
    assert not list(Path().glob(".startjob-*"))


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ("last_record: 3", "one has 3 and the other 12"),
        ("last_trace: 3", "record 1 has 3 in one and 8 in the other"),
        ("end_ms: 50", "must share a time axis"),
    ],
)
def test_two_inputs_must_agree(cli, shots, window, message):
    job_file(f"steps: [{{read: raw.su, as: raw}}, window: {{{window}}}, subtract: {{minus: raw}}]")
    result = cli("a.job")
    assert result.returncode == 2
    assert message in result.stderr


def test_work_that_goes_nowhere_is_warned_of(cli, shots):
    result = cli(job_file("steps: [read: raw.su, write: out.su, gain: {factor: 2}]"))
    assert "no step writes or reads the traces from step 3 (gain)" in result.stderr


def test_verbose_gives_one_line_per_record_however_it_was_cut(cli, shots):
    job_file("steps: [read: {path: raw.su, key: none}, gain: {factor: 2, V: true}, write: out.su]")
    assert cli("a.job", "--run-dir", "run").returncode == 0
    lines = listing("run", "GAIN").partition("RECORDS OUT\n")[2].partition("\n\n")[0].splitlines()
    assert [line.split()[:4] for line in lines[1:]] == [
        ["1", "96", "0", f"{2 * abs(shots).max():.6g}"]
    ]


PEAK_OF_CHILD = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss is in kB on Linux only")
def test_memory_does_not_grow_with_the_file_when_a_branch_lags(cli, startjob):
    def peak_mb(records):
        jobrunner.write("in.su", np.ones((records, 125, 2000), np.float32), interval_ms=2)
        job_file(f"""
            steps:
              - {{read: in.su, as: raw}}
              - {{window: {{last_record: {records // 2}}}, as: early}}
              - {{window: {{first_record: {records // 2 + 1}}}, from: raw}}
              - subtract: {{minus: early}}
              - write: {{path: /dev/null, format: su}}
        """)
        command = [sys.executable, "-c", PEAK_OF_CHILD, *startjob, "a.job", "--threads", "2"]
        peak = int(subprocess.run(command, capture_output=True, check=True).stdout) / 1024
        Path("in.su").unlink()
        return peak

    small, large = peak_mb(80), peak_mb(240)
    assert large < min(small + 30, 250)


def test_a_usp_history_gains_an_entry_for_each_step(cli, shots):
    steps = "read: raw.su, gain: {factor: 2}, write: a.su, kill: {last_trace: 1}, write: b.usp"
    cli(job_file(f"steps: [{steps}]"))
    cli("write", "-Nb.usp", "-Oc.usp")
    entries = ["read", "gain factor=2", "kill last_trace=1", "write", "read", "write"]
    assert json.loads(cli("info", "c.usp", "--json").stdout)["text"] == entries


@pytest.mark.parametrize("threads", [1, 2])
def test_the_longest_job_allowed_runs(cli, threads):
    job_file(
        "steps: [synth: {records: 2, samples: 9}"
        + ", gain: {factor: -1}" * 998
        + ", write: out.su]"
    )
    run = Run(jobrunner.load_job("a.job"), threads=threads)
    run.execute()
    assert run.failure is None
    assert run.tally(0).fingerprint == run.tally(998).fingerprint != run.tally(997).fingerprint


@pytest.mark.parametrize(
    "text",
    [
        "steps:\n- synth\n- mute: {tm: 1, tm: 2,\n    vm: x,\n    rs: '${n}'}\n- write: a.su",
        "#\nsynth |\nmute -Q \\\n -vmx \\\n -rs$n -Oa.su",
        "#\nsynth |\neign -Q -Oa.su\n-eign.crd\n1EIGN   6O    4" + " " * 24 + "2",
    ],
    ids=["yaml", "flags", "cards"],
)
def test_one_mistake_in_a_step_does_not_hide_its_others(cli, text):
    errors = cli(job_file(text)).stderr.splitlines()
    lines = {line.split(":")[1] for line in errors if line.startswith("a.job:")}
    assert lines >= ({"3", "5"} if "EIGN" in text else {"3", "4", "5"})


def test_a_scratch_name_can_be_used_again_once_it_has_been_read(cli, shots):
    job_file("""
        gain -Nraw.su --factor=2 -Ot.su
        gain -Nt.su --factor=2 -Ou.su
        gain -Nu.su --factor=2 -Ot.su
        gain -Nt.su --factor=2 -Oout.su
    """)
    assert cli("a.job", "--run-dir", "run").returncode == 0
    for name, factor in (("t.su", 8), ("out.su", 16)):
        np.testing.assert_array_equal(samples_in(name), factor * samples_in("raw.su"))
    assert not list(Path().glob(".startjob-*"))
    assert cli("archive", "run", "-o", "run.zip").returncode == 0
    assert cli("replay", "run.zip").returncode == 0


def test_a_file_is_not_written_again_unread(cli, shots):
    result = cli(job_file("write -Nraw.su -Ot.su\nwrite -Nraw.su -Ot.su\n"))
    assert (result.returncode, "line 1 already writes" in result.stderr) == (2, True)


def test_a_file_that_the_job_made_can_be_changed_in_place(cli, shots):
    assert cli(job_file("write -Nraw.su -Ot.su\ngain -Nt.su --factor=2 -Ot.su\n")).returncode == 0
    np.testing.assert_array_equal(samples_in("t.su"), 2 * samples_in("raw.su"))
