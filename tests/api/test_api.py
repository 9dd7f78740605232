from pathlib import Path

import numpy as np
import pytest
import segyio

import jobrunner
from tests.support import samples_in

CUBE = np.random.default_rng(0).standard_normal((3, 4, 30), np.float32)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("samples", [CUBE, CUBE[0], CUBE[0, 0], CUBE[:1]])
def test_apply_keeps_the_shape_and_touches_no_file(samples):
    result = jobrunner.apply("gain", samples, {"factor": np.float32(2)}, interval_ms=4)
    np.testing.assert_array_equal(result.samples, 2 * samples, strict=True)
    assert result.listing.endswith("NORMAL COMPLETION\n")
    assert not list(Path().iterdir())


def test_apply_with_a_second_input_a_new_axis_and_no_input():
    difference = jobrunner.apply("subtract", 3 * CUBE, interval_ms=4, other=CUBE).samples
    np.testing.assert_array_equal(difference, 3 * CUBE - CUBE)
    late = jobrunner.apply("window", CUBE, {"start_ms": 18}, interval_ms=4, delay_ms=2)
    assert (late.samples.shape, late.delay_ms) == ((3, 4, 26), 18)
    assert jobrunner.apply("synth", None, {"records": 2, "samples": 9}).samples.shape == (2, 96, 9)


@pytest.mark.parametrize(
    ("step", "arguments", "message"),
    [
        ("gian", {}, 'did you mean "gain"'),
        ("mute", {"parameters": {"rs": True}}, "true is not a number"),
        ("mute", {"interval_ms": None}, "interval_ms"),
        ("mute", {"interval_ms": 0}, "above 0"),
        ("mute", {"headers": {"ofset": 1}}, 'did you mean "offset"'),
        ("mute", {"headers": {"offset": [1, 2, 3]}}, "one for each of the 4 traces"),
        ("mute", {"parameters": 50}, "as a dict"),
        ("subtract", {}, "second array"),
    ],
)
def test_apply_refuses(step, arguments, message):
    with pytest.raises(jobrunner.StartjobError, match=message):
        jobrunner.apply(step, CUBE, **{"interval_ms": 4} | arguments)


def test_an_array_is_written_as_segyio_reads_it():
    jobrunner.write("a.sgy", CUBE, interval_ms=0.5, delay_ms=8, headers={"offset": [1, 2, 3, 4]})
    with segyio.open("a.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], CUBE.reshape(12, 30))
        np.testing.assert_allclose(file.samples, 8 + 0.5 * np.arange(30))
        assert list(file.attributes(37)[:]) == [1, 2, 3, 4] * 3


@pytest.mark.parametrize("name", ["b.sgy", "b.su", "b.usp"])
def test_records_are_read_changed_and_written(name):
    jobrunner.write("a.sgy", CUBE, interval_ms=2, headers={"offset": 70})
    file = jobrunner.read("a.sgy")
    assert (file.samples, file.interval_ms, [each.number for each in file]) == (30, 2, [1, 2, 3])
    changed = (
        record.with_samples(-record.samples).with_headers(record.headers.with_word("sx", 5))
        for record in file
        if record.number != 2
    )
    jobrunner.write(name, changed, like=file)
    records = list(jobrunner.read(name))
    np.testing.assert_array_equal([record.samples for record in records], -CUBE[::2])
    assert (records[1].headers["offset"][0], records[1].headers["sx"][0]) == (70, 5)


def test_a_write_that_fails_leaves_nothing():
    jobrunner.write("a.su", CUBE, interval_ms=2)
    file = jobrunner.read("a.su")
    with pytest.raises(jobrunner.RunError, match="record 1 has 5 samples"):
        jobrunner.write("b.su", (r.with_samples(r.samples[:, :5]) for r in file), like=file)
    assert [path.name for path in Path().iterdir()] == ["a.su"]


def test_a_job_is_built_and_run(capsys):
    jobrunner.write("a.su", CUBE, interval_ms=2)
    job = jobrunner.make_job(
        [{"read": Path("a.su")}, {"gain": {"factor": 2}}, {"write": "${b}.su"}]
    )
    result = jobrunner.run(job, run_dir="run")
    assert result.outputs == (Path("${b}.su").resolve(),)
    assert (result.run_dir / "manifest.json").is_file()
    np.testing.assert_array_equal(samples_in("${b}.su"), 2 * CUBE.reshape(12, 30))
    assert capsys.readouterr() == ("", "")


def test_a_job_is_loaded_with_variables():
    Path("a.job").write_text("steps: [synth: {records: '${n}', samples: 9}, write: a.su]")
    jobrunner.run(jobrunner.load_job("a.job", {"n": 3}))
    assert len(list(jobrunner.read("a.su"))) == 3
    with pytest.raises(jobrunner.JobError, match='variable "n" is not set'):
        jobrunner.run("a.job")


@pytest.mark.parametrize("suffix", [".sgy", ".su", ".usp"])
def test_headers_go_from_read_through_apply_to_write_as_in_a_job(suffix):
    source, mute = "in" + suffix, {"velocity": 2000, "absolute": True}
    jobrunner.run(jobrunner.make_job([{"synth": {"records": 1, "samples": 99}}, {"write": source}]))
    jobrunner.run(jobrunner.make_job([{"read": source}, {"mute": mute}, {"write": "job" + suffix}]))
    (record,), (expected,) = jobrunner.read(source), jobrunner.read("job" + suffix)
    file = jobrunner.read(source)

    result = jobrunner.apply("mute", record, mute, interval_ms=file.interval_ms)
    jobrunner.write("like" + suffix, result.samples, like=file, headers=result.headers)
    jobrunner.write("bare" + suffix, result.samples, interval_ms=2, headers=result.headers)
    jobrunner.write(
        "one" + suffix, record.with_headers(result.headers).with_samples(result.samples), like=file
    )
    for name in ("like", "bare", "one"):
        (written,) = jobrunner.read(name + suffix)
        np.testing.assert_array_equal(written.samples, expected.samples)
        np.testing.assert_equal(dict(written.headers), dict(expected.headers))


def test_headers_answer_like_a_mapping():
    headers = jobrunner.apply("filter", CUBE, [5, 10, 40, 50], interval_ms=4).headers
    assert ("offset" in headers, "Horz01" in headers) == (True, False)
    with pytest.raises(jobrunner.StartjobError, match='did you mean "offset"'):
        headers["ofset"]
