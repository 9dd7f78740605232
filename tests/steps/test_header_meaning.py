"""Steps heed auxiliary traces, delays that change, the time scalar, and depth or complex traces."""

from pathlib import Path

import numpy as np
import pytest

import jobrunner
from jobrunner import StartjobError
from jobrunner.traces.record import Traces
from tests.formats.making import noise, segy_bytes, su_bytes

ONES = np.ones((4, 100))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs steps on a file's bytes, and gives the output's traces and the warnings."""
    monkeypatch.chdir(tmp_path)

    def run(data, *steps, out="out.sgy"):
        Path("in").write_bytes(data)
        job = jobrunner.make_job([{"read": "in", "as": "given"}, *steps, {"write": out}])
        warnings = "\n".join(jobrunner.run(job, run_dir="run", threads=1).warnings)
        return Traces.concatenate(list(jobrunner.read(out))), warnings

    return run


def chirp():
    """A level spike at 240 ms, under a delay that steps up and down."""
    delays = np.array([100, 100, 200, 40])
    samples = np.arange(100) == (240 - delays[:, None]) // 4
    return segy_bytes(samples, delrt=delays)


@pytest.mark.parametrize(
    "steps",
    [
        [{"mute": {"time_ms": 30}}],
        [{"mute": {"restore": True}}],
        [{"hthresh": {}}],
        [{"stat3d": {}}],
        [{"asig": "envelope"}],
        [{"filter": [10, 20, 60, 80]}],
        [{"gain": {"agc_ms": 20}}],
        [{"kill": {"last_trace": 3}}],
        [{"asig": "envelope", "as": "e"}, {"response": {"envelope": "e"}, "from": "given"}],
        [{"asig": "envelope", "as": "e"}, {"subtract": "e", "from": "given"}],
        [{"swt1d": {"levels": 2}}, {"hthresh": {}}, {"wfilter": {"levels": 2}}],
    ],
    ids=str,
)
def test_auxiliary_traces_pass_and_bear_on_nothing(steps, run):
    codes, outputs = np.array([6, 1, 1, 1, 1, 4]), []
    for loudness in (1, 1000):
        samples = noise(6, 32) * np.where(codes > 1, loudness, 1)[:, None].astype(np.float32)
        traces, _ = run(segy_bytes(samples, trid=codes, mute=20), *steps)
        assert np.array_equal(traces.samples[[0, 5]], samples[[0, 5]])
        assert traces.headers["trid"][[0, 5]].tolist() == [6, 4]
        assert traces.headers["mute"][[0, 5]].tolist() == [20, 20]
        outputs.append(traces.take(slice(1, 5)))
    assert np.array_equal(outputs[0].samples, outputs[1].samples)
    assert np.array_equal(outputs[0].headers.raw, outputs[1].headers.raw)


@pytest.mark.parametrize("out", ["out.sgy", "out.su", "out.usp"])
@pytest.mark.parametrize(
    ("times", "delay_ms", "samples"),
    [
        ({"start_ms": 220, "end_ms": 260}, 220, 11),
        ({"start_ms": 100, "end_ms": 496}, 100, 100),
        ({"start_ms": 0}, 40, 140),
    ],
)
def test_a_window_goes_by_true_times(times, delay_ms, samples, out, run):
    traces, _ = run(chirp(), {"window": times}, out=out)
    assert (jobrunner.read(out).delay_ms, traces.samples.shape) == (delay_ms, (4, samples))
    assert traces.samples.argmax(axis=1).tolist() == [(240 - delay_ms) // 4] * 4
    assert not traces.delay_shifts_ms.any()


def test_a_window_keeps_what_is_left_of_a_delay(run):
    traces, _ = run(segy_bytes(ONES, delrt=[0, 1, 7, 8]), {"window": {"start_ms": 20}})
    assert traces.headers["delrt"].tolist() == [20, 21, 19, 20]


def test_statistics_go_by_true_times(run):
    traces, _ = run(chirp(), {"stat3d": {"half_height_ms": 4}})
    assert np.allclose(traces.samples[:, 49:52], 1 / 3)
    assert np.count_nonzero(traces.samples) == 12

    clock = np.array([[100], [100], [200], [40]]) + 4 * np.arange(100)
    data = segy_bytes(clock, delrt=clock[:, 0])
    traces, _ = run(data, {"hthresh": {"start_ms": 220, "end_ms": 260, "percent": 100}})
    assert traces.headers["Horz05"].tolist() == [260] * 4
    traces, _ = run(data, {"response": {"envelope": "given", "start_ms": 220, "end_ms": 260}})
    assert np.array_equal(traces.samples, np.where((clock >= 220) & (clock <= 260), 260, clock))


def test_two_inputs_must_agree_in_their_delays(run):
    Path("level").write_bytes(segy_bytes(ONES, delrt=100))
    with pytest.raises(StartjobError, match="differ in the delay of record 1, trace 3"):
        run(chirp(), {"read": "level"}, {"subtract": "given"})


def test_mute_stores_and_restores_under_the_time_scalar(run):
    data = segy_bytes(ONES, binary={"revision": 1}, sctrh=-10, sut=55, offset=[0, 10, 20, 30])
    mute = {"time_ms": 50, "start_word": "sut", "velocity": 2000}
    muted, _ = run(data, {"mute": mute})
    assert muted.headers["mute"].tolist() == [555, 605, 655, 705]
    data = segy_bytes(ONES, binary={"revision": 1}, sctrh=-10, mute=muted.headers["mute"])
    restored, warnings = run(data, {"mute": {"restore": True}})
    assert (np.array_equal(restored.samples, muted.samples), warnings) == (True, "")


def test_a_restore_spares_a_record_under_seismic_unix_s_bottom_mute(run):
    data = su_bytes(ONES * (np.arange(100) < 50), mute=200)
    with pytest.raises(StartjobError, match="-hw1 muts -hw2 mute"):
        run(data, {"mute": {"restore": True}})
    traces, warnings = run(data, {"mute": {"restore": True, "hw1": "muts", "hw2": "mute"}})
    assert (traces.samples.sum(), warnings) == (200, "")


@pytest.mark.parametrize(
    ("words", "quiet", "reason"),
    [
        ({"mute": 300}, 0, "most of the energy"),
        ({"mute": 80, "muts": 40}, 0, "(muts)"),
        ({"mute": 48, "offset": range(4)}, 0, "same at every offset"),
        ({"mute": 48, "offset": range(4)}, 12, None),
        ({"mute": [40, 48, 56, 64], "offset": range(4)}, 0, None),
    ],
)
def test_a_restore_doubts_times_that_are_not_ours(words, quiet, reason, run):
    _, warnings = run(su_bytes(ONES * (np.arange(100) >= quiet), **words), {"mute": {"R": True}})
    assert reason in warnings if reason else not warnings


@pytest.mark.parametrize(
    ("words", "step", "expected"),
    [
        ({"trid": 130, "d1": 5, "f1": 1000}, {"window": {"start_ms": 80}}, [5, 1100]),
        ({"trid": 130, "d1": 5}, {"stat3d": {"start_ms": 80, "skip_ms": 8}}, [10, 100]),
        ({"d1": 2**-8, "delrt": 40}, {"window": {"start_ms": 80}}, [2**-8, 0]),
    ],
)
def test_su_s_own_axis_follows_the_samples(words, step, expected, run):
    traces, _ = run(su_bytes(ONES, **words), step, out="out.su")
    assert [traces.headers[word][0] for word in ("181:f4", "185:f4")] == expected


@pytest.mark.parametrize(
    "step",
    [
        {"window": {"start_ms": 4}},
        {"gain": {"agc_ms": 40}},
        {"filter": [10, 20, 60, 80]},
        {"mute": {"time_ms": 30}},
        {"stat3d": {}},
        {"asig": "phase"},
    ],
    ids=str,
)
def test_complex_traces_are_refused_by_what_would_spoil_them(step, run):
    with pytest.raises(StartjobError, match="complex pairs"):
        run(su_bytes(ONES, trid=111), step)


def test_complex_traces_can_be_picked_and_scaled(run):
    steps = {"window": {"last_trace": 2}}, {"gain": {"factor": 2}}
    assert run(su_bytes(ONES, trid=111), *steps)[0].samples.sum() == 400


def test_parameters_take_quantities_and_own_words(run):
    steps = [
        {"compute": "Lag = 10.5 * TrcNum; source_x = TrcNum / 2"},
        {"window": {"where": "source_x", "min": 1}},
        {"mute": {"start_word": "LAG"}},
    ]
    assert run(segy_bytes(ONES), *steps)[0].headers["mute"].tolist() == [21, 32, 42]
    with pytest.raises(StartjobError, match='"Lagg" is not a header word; did you mean "lag'):
        run(segy_bytes(ONES), steps[0], {"kill": {"where": "Lagg", "min": 1}})


@pytest.mark.parametrize("out", ["out.sgy", "out.usp"])
def test_a_code_set_after_a_kill_kills_too_and_revives_none(out, run):
    steps = {"kill": {"traces": [1]}}, {"sethdr": {"word": "trid", "value": 2, "first_trace": 4}}
    traces, _ = run(segy_bytes(ONES, trid=1), *steps, {"gain": {"factor": 2}}, out=out)
    assert (traces.live.tolist(), traces.samples[:, 0].tolist()) == ([0, 1, 1, 0], [0, 2, 2, 1])
