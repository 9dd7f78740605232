"""A newcomer's usual mistakes, and what the terminal says of them."""

from pathlib import Path

import pytest

from jobrunner.cli import progress
from tests.support import job_file

LINE = "synth: {kind: line, records: 2, traces: 12, samples: 251, interval_ms: 4}"
VELOCITIES = "{times_ms: [0], velocities: [2000]}"


def job(*steps):
    return job_file("steps:\n" + "".join(f"  - {step}\n" for step in (LINE, *steps)))


@pytest.mark.parametrize(
    ("step", "is_seconds"),
    [
        ("window: {end_ms: 1.0}", True),
        ("window: {end_ms: 8}", False),
        ("plot: {path: a.png, end_ms: 0.6}", True),
        ("mute: {time_ms: 0.1, velocity: 2000}", True),
        ("mute: {time_ms: 1, velocity: 2000}", False),
        ("mute: {functions: [{record: 1, offsets: [0, 900], times_ms: [0, 0.5]}]}", True),
        ("mute: {functions: [{record: 1, offsets: [0, 900], times_ms: [0.5, 500]}]}", False),
    ],
)
def test_times_in_seconds_get_a_warning(cli, step, is_seconds):
    done = cli("check", job(step))
    assert done.returncode == 0, done.stderr
    assert ("looks like seconds" in done.stdout) == is_seconds


def test_a_parameter_without_its_unit_is_recognised(cli):
    assert 'did you mean "agc_ms"?' in cli(job("gain: {agc: 100}")).stderr


def test_a_failed_run_shows_the_warning_that_names_the_cause(cli):
    done = cli(job("window: {last_record: 1}", "stack:", f"migrate: {VELOCITIES}", "write: a.sgy"))
    assert done.returncode == 1
    assert done.stderr.index("the input looks unsorted") < done.stderr.index("abnormal completion")


@pytest.mark.parametrize(
    ("steps", "is_unsorted"),
    [
        (["stack:"], True),
        ([f"nmo: {VELOCITIES}", "stack:"], True),
        (["sort: [cdp, offset]", "stack:"], False),
        (["sort: [fldr]", "stack:"], False),
        (["window: {last_trace: 6}", "stack:"], True),
        (["stack: {by: offset}"], False),
    ],
)
def test_check_foresees_a_stack_without_a_sort(cli, steps, is_unsorted):
    done = cli("check", job(*steps))
    assert done.returncode == 0, done.stderr
    assert ("the input looks unsorted" in done.stdout) == is_unsorted


@pytest.mark.parametrize(("cdp", "warnings"), [("cdp", 1), ("0", 1), ("fldr", 0)])
def test_a_files_first_headers_tell_whether_it_needs_a_sort(cli, cdp, warnings):
    assert cli(job(f"compute: cdp = {cdp}", "write: in.sgy")).returncode == 0
    stack = job_file("steps: [read: in.sgy, stack]")
    assert cli("check", stack).stdout.count("the input looks unsorted") == warnings
    assert cli(stack).stderr.count("the input looks unsorted") == warnings


def test_check_warns_of_a_sort_by_cdps_that_nothing_sets_and_counts_its_warnings(cli):
    assert cli(job("compute: cdp = 0", "write: in.sgy")).returncode == 0
    steps = "steps: [read: in.sgy, window: {{last_trace: 6}}, {}sort: [cdp], write: out.sgy]"
    unset = cli("check", job_file(steps.format(""))).stdout
    assert "cdp is 0 on the first traces, and no step sets it" in unset
    assert unset.endswith("a.job: 1 warning\n")
    assert cli(job_file(steps.format(""))).stderr.count("cdp is 0") == 1
    assert "warning" not in cli("check", job_file(steps.format("compute: cdp = tracf, "))).stdout


def test_check_counts_a_warning_of_the_whole_job_too(cli):
    assert cli("check", job("gain: {factor: 2}")).stdout.endswith("a.job: 1 warning\n")


def test_a_refusal_quotes_the_step_that_made_the_traces_too_short(cli):
    done = cli("check", job("window: {end_ms: 1.0}", "gain: {factor: 2}", "groundroll:"))
    assert "needs 32 samples or more" in done.stderr
    assert "step 2 (window) warns: " in done.stderr
    assert "looks like seconds" in done.stderr


def test_nmo_refuses_semblance(cli):
    done = cli(job("velan: {min_velocity: 1500, max_velocity: 3000}", f"nmo: {VELOCITIES}"))
    assert done.returncode == 2
    assert "from: gathers" in done.stderr


def test_a_folder_named_run_is_not_taken_for_a_job(cli):
    Path("run").mkdir()
    assert "a job needs no command: startjob a.job" in cli("run", "a.job").stderr


def test_check_spells_header_words_as_the_job_does(cli):
    for words in ("[cdp, offset]", "[cdp, DstSgn]"):
        assert f"sort by={words}" in cli("check", job(f"sort: {words}")).stdout


def test_help_gives_one_spelling_and_info_no_empty_cards(cli):
    assert "--read." not in cli("info", "--help").stdout
    cli(job("write: a.sgy"))
    lines = cli("info", "a.sgy", "--read.delay_ms", "8").stdout.splitlines()
    assert "time axis   251 samples at 4 ms, 8 to 1008 ms" in lines
    assert "  C30" not in lines


def test_a_log_gets_no_line_of_progress_before_there_is_any(capsys, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    with progress.showing_progress("line", enabled=True) as show:
        show(0, 119, 4000)
        show(19, 119, 4000)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("line: 19 of 119 traces")
