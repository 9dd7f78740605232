"""A step that must hold whole records is refused when they cannot fit, and large ones stream."""

import gzip
import json
import resource
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jobrunner.dsp.histogram import histogram_threshold, streamed_threshold
from jobrunner.engine import memory
from jobrunner.engine.planning import planner, record_memory
from jobrunner.steps.common import large_records
from jobrunner.steps.eign.step import Eign
from jobrunner.traces import record
from tests.support import job_file, listing

WAVELETS = "swt1d: {levels: 2}, hthresh: {percent: 40, last_record: 8}, wfilter: {levels: 2}"


@pytest.fixture
def line(cli):
    synth = "{kind: cube, records: 3, traces: 50, samples: 190, dead_fraction: 0.1}"
    assert cli(job_file(f"steps: [synth: {synth}, write: in.sgy]")).returncode == 0


@pytest.fixture
def room(monkeypatch):
    def leave(size):
        monkeypatch.setattr(record_memory, "_SMALL_BYTES", 0)
        monkeypatch.setattr(record_memory, "headroom", lambda: memory.Headroom(size, "ulimit -v"))
        monkeypatch.setattr(record, "BATCH_BYTES", 9000)

    return leave


def test_a_record_that_cannot_fit_is_refused_when_planning(cli, line, room):
    room(1_000_000)  # a record is 150 traces of 1,000 bytes, and swt1d needs it 8 times
    job_file("steps: [read: {path: in.sgy, key: none}, swt1d, write: out.su]")
    for command in (["check", "a.job"], ["a.job"]):
        done = cli(*command)
        assert (done.returncode, "it holds 150 traces at once" in done.stderr) == (2, True)
        assert "ulimit -v leaves 1 MB" in done.stderr
    assert cli(job_file("steps: [read: in.sgy, swt1d, write: out.su]")).returncode == 0


def test_a_record_that_only_the_run_can_measure_is_stopped_as_it_grows(cli, line, room):
    room(200_000)
    steps = "read: {path: in.sgy, key: none}, window: {when: iline > 0}, swt1d, write: out.su"
    done = cli(job_file(f"steps: [{steps}]"))
    assert (done.returncode, "traces or more at once" in done.stderr) == (1, True), done.stderr


def test_the_tightest_limit_counts(tmp_path, monkeypatch):
    files = {
        "proc/self/status": "Name:\tpython\nVmSize:\t 300 kB\nRssAnon:\t 100 kB\n",
        "proc/self/cgroup": "0::/batch/job\n5:cpu:/other\n4:memory:/old\n",
        "groups/batch/job/memory.max": "max\n",
        "groups/batch/memory.max": f"{900 * 1024}\n",
        "groups/memory/old/memory.limit_in_bytes": f"{2000 * 1024}\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path / "groups")
    assert memory.headroom() == memory.Headroom(800 * 1024, "the cgroup's limit")
    (tmp_path / "groups/batch/memory.max").unlink()
    assert memory.headroom().size == 1900 * 1024
    limits = {resource.RLIMIT_AS: 1000 * 1024}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: [limits.get(kind, -1)] * 2)
    assert memory.headroom() == memory.Headroom(700 * 1024, "ulimit -v")


@pytest.mark.parametrize(
    "steps",
    [
        f"read: in.sgy, {WAVELETS}",
        f"read: {{path: in.sgy.gz, key: none}}, {WAVELETS}",
        "read: in.sgy, hthresh: {start_ms: 100}",
        # Only when the sort has run is the size of its records known.
        f"read: in.sgy, sort: [-iline, xline], {WAVELETS}",
    ],
)
def test_large_records_stream_to_the_same_bytes(cli, line, inline, monkeypatch, steps):
    def outcome(name, *options):
        assert cli("a.job", "--run-dir", name, *options).returncode == 0
        manifest = json.loads(Path(name, "manifest.json").read_text())
        thresholds = listing(name, "HTHRESH").partition("RESULTS")[2].partition("TIME")[0]
        return manifest["files"], [step["fingerprint"] for step in manifest["steps"]], thresholds

    Path("in.sgy.gz").write_bytes(gzip.compress(Path("in.sgy").read_bytes()))
    job_file(f"steps: [{steps}, write: out.usp]")
    held = outcome("held")
    monkeypatch.setattr(large_records, "LARGE_BYTES", 10_000)
    monkeypatch.setattr(record, "BATCH_BYTES", 9000)
    # Nothing is gathered now, or this would refuse it.
    monkeypatch.setattr("jobrunner.engine.flow.batches.Gatherer.push", None)
    assert outcome("streamed", "--threads", 2) == outcome("split", "--workers", 2) == held


limits = st.none() | st.floats(-10, 10, width=32)


@given(
    arrays(np.float32, (4, 9), elements=st.floats(width=32) | st.floats(-10, 10, width=32)),
    st.floats(0, 100),
    st.sampled_from([1, 7, 2500, 10**9]),
    limits,
    limits,
)
def test_a_threshold_from_pieces_is_that_of_the_whole(samples, percent, bins, low, high):
    expected = histogram_threshold(samples, percent, bins, low, high)
    assert streamed_threshold(lambda: samples, percent, bins, low, high) == expected


@pytest.mark.parametrize("last_trace", [40, 400])
@pytest.mark.parametrize("options", [{}, {"balance": True}, {"mode": "test", "output": "all"}])
def test_eigns_need_follows_its_region(cli, monkeypatch, last_trace, options):
    needs = []
    apply = Eign._apply

    def measured(self, setup, record, log):
        """The record and its batches are in memory already."""
        tracemalloc.start()
        try:
            return apply(self, setup, record, log)
        finally:
            needs.append(2 + tracemalloc.get_traced_memory()[1] / record.samples.nbytes)
            tracemalloc.stop()

    monkeypatch.setattr(Eign, "_apply", measured)
    monkeypatch.setattr(planner, "require_memory", lambda stage: needs.append(stage.plan.copies))
    corners = [[1, 1], [last_trace, 1], [last_trace, 2000], [1, 2000]]
    eign = {"block_traces": 2, "block_samples": 2, "vectors": 1, "regions": [{"vertices": corners}]}
    synth = {"records": 1, "traces": 400, "samples": 2000, "ground_roll": 0}
    Path("a.job").write_text(json.dumps({"steps": [{"synth": synth}, {"eign": eign | options}]}))
    assert cli("a.job", "--threads=1").returncode == 0
    *_, estimate, peak = needs
    assert estimate == pytest.approx(peak, rel=0.3)
