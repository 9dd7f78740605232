"""Outside programs among our steps, when all goes well."""

import hashlib
import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import jobrunner
from tests.support import listing, samples_in

TRACE_BYTES = 240 + 4 * 300
SAME = "gain: {factor: 1}"


@pytest.mark.parametrize("form", ["su", "su-xdr", "usp", "segy"])
@pytest.mark.parametrize("before", ["", f"{SAME},"], ids=["from a file", "from a step"])
def test_a_filter_gets_and_gives_traces_in_its_own_format(run, form, before):
    job = f"[read: in.su, {before} program: negate {form}, gain: {{factor: 2}}, write: out.sgy]"
    run(job, programs=f"{form}=bin")
    np.testing.assert_array_equal(samples_in("out.sgy"), -2 * samples_in("in.su"))


def test_a_source_a_sink_and_neighbours(run, shots):
    run(f"emit in.su | copy | copy | gain --factor=1 | count\nfirst {TRACE_BYTES} < in.su > one.su")
    assert f"standard output:\n    {len(shots)}" in listing("run", "COUNT")
    assert Path("one.su").read_bytes() == shots[:TRACE_BYTES]


def test_a_source_has_a_terminal_with_nothing_to_read_unless_it_is_given_a_file(run, shots):
    run("prompt in.su > out.su")
    assert Path("out.su").read_bytes() == shots
    run("prompt in.su < /dev/null > out.su", status=1)


def test_neighbours_are_piped_and_files_are_real(run, shots):
    for job in ("seeker < in.su > out.su", "[read: in.su, program: seeker, write: out.su]"):
        run(job)
        assert Path("out.su").read_bytes() == shots
    assert "no pipes" in run("copy < in.su | seeker > other.su", status=1).stderr


def test_later_steps_are_planned_on_the_new_time_axis(run):
    run("[read: in.su, program: halve, window: {end_ms: 400}, sort: -tracf, write: out.sgy]")
    expected = samples_in("in.su").reshape(3, 40, -1)[:, ::-1, :101].transpose(1, 0, 2)
    np.testing.assert_array_equal(samples_in("out.sgy"), expected.reshape(120, -1))


def test_sorted_records_survive_a_format_that_cannot_state_them(run):
    for name, middle in (("ours", SAME), ("theirs", "program: copy")):
        done = run(f"[read: in.su, sort: [cdp, offset], {middle}, stack, write: {name}.sgy]")
        assert "cannot say" not in done.stderr
    np.testing.assert_array_equal(samples_in("theirs.sgy"), samples_in("ours.sgy"))


def test_its_output_can_be_joined_with_its_input(run):
    steps = "{read: in.su, as: raw}, program: negate, subtract: {minus: raw}, write: out.su"
    run(f"[{steps}]")
    np.testing.assert_array_equal(samples_in("out.su"), -2 * samples_in("in.su"))


@pytest.mark.parametrize("before", ["gain --factor=1 < in.su", "copy < in.su", "touchy < in.su"])
def test_one_that_stops_reading_has_not_failed(run, shots, before):
    run(f"{before} | first {2 * TRACE_BYTES} > out.su")
    assert Path("out.su").read_bytes() == shots[: 2 * TRACE_BYTES]


def test_a_flood_on_standard_error_is_cut_down_to_its_ends(run, shots):
    run("gain --factor=1 < in.su | flood > out.su")
    assert Path("out.su").read_bytes() == shots
    text = listing("run", "FLOOD")
    assert ("bytes left out" in text, "last words" in text, len(text) < 500_000) == (True,) * 3


def test_arguments_find_what_earlier_pipelines_wrote(run, shots):
    Path("sub").mkdir()
    Path("a.su").write_bytes(b"older")
    deck = f"""copy < in.su > a.su
        emit file=a.su > b.su
        emit {Path.cwd()}/b.su >> b.su
        keep tape=own.su < b.su
        cd sub
        emit ../a.su | keep made.su
        gain -N../own.su --factor=1 -Oc.su"""
    run(deck)
    assert Path("sub/made.su").read_bytes() == shots
    assert Path("sub/c.su").read_bytes() == 2 * shots


def test_text_may_go_to_a_file_that_is_named_for_it(run, shots):
    run("count < in.su > size.txt")
    assert int(Path("size.txt").read_text()) == len(shots)


def test_the_manifest_has_the_program_and_the_files_that_it_names(run):
    Path("v.par").write_text("file=in.su")
    run("[program: {command: [follow, par=v.par]}, write: out.su]")
    manifest = json.loads(Path("run/manifest.json").read_text())
    assert manifest["steps"][0]["program"] == {
        "path": str(Path("bin/follow").resolve()),
        "sha256": hashlib.sha256(Path("bin/follow").read_bytes()).hexdigest(),
        "format": "su",
        "arguments": ["par=v.par"],
        "printed_sha256": None,
    }
    roles = {file["path"]: file["role"] for file in manifest["files"]}
    assert roles == {"j.job": "job", "v.par": "side", "in.su": "input", "out.su": "output"}


def test_each_and_the_python_api_take_programs(run, shots):
    run("emit in.su > $out", "--each", "out=a.su,b.su")
    again = ("emit in.su > $out", "--each", "out=a.su", "--skip-done")
    assert "skipped" in run(*again).stdout
    Path("bin/emit").write_text(Path("bin/emit").read_text() + "# a new version\n")
    assert "skipped" not in run(*again).stdout

    job = jobrunner.make_job([{"read": "b.su"}, {"program": "copy"}, {"write": "c.su"}])
    with pytest.raises(jobrunner.JobError, match="--programs"):
        jobrunner.run(job)
    assert jobrunner.run(job, programs="bin").outputs[0].read_bytes() == shots


@pytest.mark.skipif(not shutil.which("susort"), reason="Seismic Unix is not on the PATH")
def test_seismic_unix_writes_what_it_writes_under_sh(run):
    script = """suplane | sugain tpow=1 > a.su
        susort -offset < a.su > b.su
        suplane len1=9 | susort -tracl > c.su
        suop2 b.su c.su op=diff | sufft | suamp | suwind count=10 > d.su"""
    run(script, programs=Path(shutil.which("susort")).parent)
    Path("sh").mkdir()
    subprocess.run(["sh", "../j.job"], cwd="sh", capture_output=True, env=os.environ, check=True)
    for name in ("a.su", "b.su", "c.su", "d.su"):
        assert Path(name).read_bytes() == Path("sh", name).read_bytes()
