"""The steps that take a line to a section heed scalars, angles, fillers and each format's words."""

from pathlib import Path

import numpy as np
import pytest

import jobrunner
from tests.formats.making import SEGY, USP, noise, segy_bytes, su_bytes, usp_bytes
from tests.steps.side_files import write_line

LINE = {"synth": {"kind": "line", "records": 4, "traces": 8, "samples": 20}}
STACK = [{"sort": ["cdp", "offset"]}, {"stack": None}]
GEOMETRY = {"geometry": {"sources": "a.sps", "receivers": "a.rps", "relations": "a.xps"}}
MIGRATE = {"migrate": {"times_ms": [0], "velocities": [2000]}}
FOUR = np.arange(1, 5)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs steps, after reading any bytes that come first, and gives the warnings."""
    monkeypatch.chdir(tmp_path)

    def run(first, *steps, out="out.sgy"):
        if isinstance(first, bytes):
            Path("in").write_bytes(first)
            first = {"read": "in"}
        job = jobrunner.make_job([first, *steps, {"write": out}])
        return "\n".join(jobrunner.run(job, run_dir="run", threads=1).warnings)

    return run


def word(path, name):
    """One word of every trace of 20 samples, straight from the bytes."""
    data = Path(path).read_bytes()
    start, size, order, (byte, code) = 3600, 320, ">", SEGY.get(name, (0, ""))
    if path.endswith(".su"):
        start, order = 0, "<"
    elif path.endswith(".usp"):
        start, size, (byte, code) = 4 + int.from_bytes(data[:4]), 340, USP[name]
        byte += 4
    count = (len(data) - start) // size
    return np.ndarray(count, order + code, data, start + byte - 1, (size,)).tolist()


@pytest.mark.parametrize("steps", [[], STACK], ids=["shots", "stack"])
def test_su_keeps_d1_and_f1_free_of_midpoints(steps, run):
    write_line(1, 4, position=lambda station: (25.0 * station, 900.0))
    given = segy_bytes(noise(4), fldr=1, tracf=FOUR, cdpx=77)
    for source in ([LINE], [given, GEOMETRY]):
        assert "midpoint" not in run(*source, *steps, out="a.su")
        assert set(word("a.su", "cdpx") + word("a.su", "cdpy")) == {0}


def test_a_stack_keeps_d1_of_su(run):
    given = su_bytes(noise(4), "<", cdp=FOUR, sx=10, gx=FOUR, d1=0.5)
    assert "midpoint" not in run(given, *STACK, out="a.su")
    assert word("a.su", "d1") == [0.5] * 4


def test_a_line_from_usp_leaves_f2_of_su_free(run):
    run(usp_bytes(noise(4), 4, DphInd=FOUR), *STACK, out="a.su")
    assert (word("a.su", "cdp"), word("a.su", "xline")) == ([1, 2, 3, 4], [0] * 4)


def test_a_stack_read_from_su_migrates_as_before(run):
    run(LINE, *STACK, out="a.su")
    run({"read": "a.su"}, MIGRATE, out="late.sgy")
    run(LINE, *STACK, MIGRATE, out="early.sgy")
    (late,), (early,) = (jobrunner.read(name, key="none") for name in ("late.sgy", "early.sgy"))
    assert np.array_equal(late.samples, early.samples)


@pytest.mark.parametrize(
    "source",
    [
        [segy_bytes(noise(4), cdpx=77)],
        [LINE, {"compute": "midpoint_x = 77"}],
        [LINE, *STACK, {"compute": "midpoint_x = 77"}],
    ],
    ids=["copied", "set", "set after a stack"],
)
def test_midpoints_that_were_asked_for_go_to_su_with_a_warning(source, run):
    assert "takes for d1 and f1" in run(*source, out="a.su")
    assert set(word("a.su", "cdpx")) == {77}


def test_a_junk_scalar_gives_way_when_its_words_are_set(run):
    run(segy_bytes(noise(4), scalco=32, sx=500, gx=700), {"compute": "source_x = source_x"})
    assert [word("out.sgy", name)[0] for name in ("scalco", "sx", "gx")] == [0, 500, 700]


@pytest.mark.parametrize(
    ("step", "warning"),
    [
        ({"compute": "offset = gx - sx"}, "gx reads as stored, without its scalar scalco"),
        ({"static": "sut"}, "uphole_ms has it applied"),
        ({"window": {"when": "gx > 0"}}, "receiver_x has it applied"),
        ({"sort": "gx"}, "sort by receiver_x"),
        ({"compute": "sx = 500"}, "source_x takes real units"),
        ({"lookup": {"file": "a.csv", "key": "fldr"}}, "uphole_ms takes real units"),
        ({"compute": "sx = 500; scalco = 1"}, ""),
        ({"compute": "sx = gx + 10"}, ""),
        ({"compute": "offset = gx / scalco; cdp = gelev"}, ""),
        ({"sort": ["sut", "receiver_x"]}, ""),
    ],
    ids=str,
)
def test_stored_words_under_a_scalar_are_not_used_in_silence(step, warning, run):
    Path("a.csv").write_text("fldr,sut\n0,12\n")
    words = {"gx": 1000, "scalco": [-10, -10, -100, -100], "sut": 40, "sctrh": -10, "scalel": 1}
    warnings = run(segy_bytes(noise(4), binary={"revision": 1}, **words), step)
    assert warning in warnings
    assert bool(warnings) == bool(warning)


def test_angles_are_not_taken_for_lengths_in_silence(run):
    given = segy_bytes(noise(4), counit=2, sx=7200, gx=7200 + FOUR)
    assert "that are angles" in run(given, {"compute": "offset = receiver_x - source_x"})
    assert not run(given, {"compute": "midpoint_x = (receiver_x + source_x) / 2"})
    assert "will be read as lengths" in run(given, out="a.usp")


@pytest.mark.parametrize("steps", [[{"sort": ["xline", "iline"]}], STACK], ids=["sort", "stack"])
def test_angles_give_a_regrouped_cube_no_spacing(steps, run):
    lines, places = np.indices((4, 4)).reshape(2, -1) + 1
    words = {"iline": lines, "xline": places, "cdpx": 7200 + places, "cdpy": 200 + lines}
    given = segy_bytes(noise(16), counit=2, cdp=4 * lines + places, **words)
    with pytest.raises(jobrunner.StartjobError, match="give trace_spacing"):
        run(given, *steps, {"stat3d": {"half_length": 100}})


@pytest.mark.parametrize(("key", "spacings"), [("iline", [10, 40]), ("xline", [40, 10])])
def test_the_spacings_of_a_cube_turn_with_it(key, spacings, run):
    lines, places = np.indices((4, 4)).reshape(2, -1) + 1
    stated = {"ILClIn": 10, "CLClIn": 40}
    run(
        usp_bytes(noise(16), 4, line=stated, LinInd=lines, DphInd=places),
        {"sort": key},
        out="a.usp",
    )
    assert np.frombuffer(Path("a.usp").read_bytes(), ">f4", 2, 4 + 180).tolist() == spacings


def test_usp_says_that_it_cannot_mark_depth(run):
    assert "cannot mark depth traces" in run(segy_bytes(noise(4), trid=25), out="a.usp")


def test_the_fillers_of_usp_add_no_trace_to_a_stack(run):
    shots = segy_bytes(noise(4), fldr=[1, 1, 1, 2], tracf=FOUR, cdp=[5, 6, 7, 6], offset=FOUR)
    run(shots, out="shots.usp")
    run({"read": "shots.usp"}, *STACK, out="a.usp")
    assert word("a.usp", "DphInd") == [5, 6, 7]
    assert word("a.usp", "DstSgn") == word("a.usp", "DstUsg") == [0, 0, 0]


def test_a_dead_stack_lies_where_its_traces_say(run):
    run(segy_bytes(noise(3), cdp=[1, 1, 2], trid=[2, 2, 1], cdpx=[0, 500, 525]), *STACK)
    assert word("out.sgy", "cdpx") == [500, 525]


def test_geometry_keeps_the_unsigned_offset_of_usp_true(run):
    write_line(1, 4, position=lambda station: (20.0 * station, 0.0))
    given = usp_bytes(noise(4), 4, PrRcNm=1, DstUsg=999)
    run(given, {"compute": "tracf = trace"}, GEOMETRY, out="a.usp")
    assert word("a.usp", "DstUsg") == [30, 10, 10, 30]


@pytest.mark.parametrize(("codes", "warns"), [([12, 13, 12, 12], True), ([1, 12, 13, 13], False)])
def test_a_stack_of_several_components_is_warned_of(codes, warns, run):
    warnings = run(segy_bytes(noise(4), cdp=[1, 1, 2, 2], trid=codes), *STACK)
    assert ("different components" in warnings) == warns


@pytest.mark.parametrize(
    ("order", "warning"),
    [
        (["iline", "xline"], "give by: xline"),
        (["offset", "cdp"], "each stack mixes CDPs"),
        (["cdp", "offset"], ""),
    ],
)
def test_a_stack_of_gathers_sorted_the_wrong_way_is_warned_of(order, warning, run):
    words = {"iline": 7, "xline": [1, 1, 2, 2], "cdp": [1, 1, 2, 2], "offset": [5, 9, 5, 9]}
    warnings = run(segy_bytes(noise(4), **words), {"sort": order}, {"stack": None})
    assert warning in warnings
    assert bool(warnings) == bool(warning)


def test_a_stack_of_shot_files_with_one_field_record_number_is_warned_of(run):
    for name in "ab":
        Path(name).write_bytes(segy_bytes(noise(4), fldr=1, cdp=FOUR))
    assert "looks unsorted" in run({"read": ["a", "b"]}, {"stack": None})


@pytest.mark.parametrize("names", [["sweeps", "shot"], ["shot", "sweeps"]])
def test_a_file_of_sweeps_stays_auxiliary_beside_data(names, run):
    Path("sweeps").write_bytes(segy_bytes(np.ones((1, 20)), fldr=1, trid=6))
    Path("shot").write_bytes(segy_bytes(np.ones((1, 20)), fldr=2, trid=1))
    assert "none is processed" in run({"read": names}, {"gain": {"factor": 2}})
    peaks = [record.samples.max() for record in jobrunner.read("out.sgy")]
    assert dict(zip(word("out.sgy", "trid"), peaks, strict=True)) == {6: 1, 1: 2}


def test_a_later_file_keeps_the_fractions_of_its_times(run):
    Path("old").write_bytes(segy_bytes(noise(1), fldr=1, mute=40))
    Path("new").write_bytes(segy_bytes(noise(1), binary={"revision": 1}, mute=405, sctrh=-10))
    run({"read": ["old", "new"]})
    assert (word("out.sgy", "mute"), word("out.sgy", "sctrh")) == ([40, 405], [0, -10])


def test_a_new_cdp_reaches_usp_past_a_copy_of_the_old(run):
    given = segy_bytes(noise(4), cdp=FOUR, xline=FOUR)
    assert not run(given, {"compute": "cdp = cdp + 100"}, out="a.usp")
    assert word("a.usp", "DphInd") == [101, 102, 103, 104]


def test_an_invalid_step_is_not_also_said_to_spoil_complex_traces(cli):
    Path("in").write_bytes(su_bytes(noise(4), trid=111))
    Path("a.job").write_text("steps:\n- read: in\n- window: {wrong: 1}\n- write: a.su\n")
    result = cli("a.job")
    assert (result.returncode, "spoil" in result.stderr) == (2, False)


@pytest.mark.parametrize("code", [2, 3, 4])
def test_the_time_axis_is_that_of_the_first_live_trace(code, run):
    given = segy_bytes(noise(3), trid=[code, 1, 1], delrt=[0, 1000, 1000])
    run(given, out="a.usp")
    assert jobrunner.read("a.usp").delay_ms == 1000
    run(given)
    assert Path("out.sgy").read_bytes()[3600:] == given[3600:]


def test_a_file_with_swapped_pairs_of_bytes_is_refused(run):
    data = bytearray(segy_bytes(noise(4), binary={"revision": 2}))
    data[3296:3300] = [1, 2, 3, 4]
    with pytest.raises(jobrunner.StartjobError, match="each pair of bytes swapped"):
        run(np.frombuffer(data, "u2").byteswap().tobytes())


def test_geometry_does_not_mix_feet_and_metres_in_silence(run):
    def state(name, card):
        Path(name).write_text(f"{card}\n{Path(name).read_text()}")

    write_line(1, 4)
    in_feet = segy_bytes(noise(4), binary={"unit": 2}, fldr=1, tracf=FOUR)
    state("a.rps", "H20 Description of grid units   METRES;")
    assert "the cards are in m, but the input is in ft" in run(in_feet, GEOMETRY)
    state("a.sps", "H200Description of grid units   American Feet;")
    with pytest.raises(jobrunner.StartjobError, match=r"a\.sps is in ft, but a\.rps is in m"):
        run(in_feet, GEOMETRY)


def test_a_record_from_python_keeps_its_delays_and_counts(run):
    delays = np.array([100, 100, 140, 60])
    spikes = np.arange(20) == (136 + 4 - delays[:, None]) // 4
    Path("a.su").write_bytes(su_bytes(spikes, "<", delrt=delays, ntr=4))
    (record,) = like = jobrunner.read("a.su")
    stack = jobrunner.apply("stack", record, interval_ms=4, delay_ms=100)
    assert (stack.delay_ms, stack.samples.shape, stack.samples.argmax()) == (60, (1, 40), 20)
    jobrunner.write("b.su", [record, record], like=like)
    jobrunner.write("c.su", record.samples[:2], like=like, headers=record.headers.take(slice(2)))
    assert (word("b.su", "ntr"), word("c.su", "ntr")) == ([8] * 8, [2, 2])
