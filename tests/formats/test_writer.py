import io
from dataclasses import replace

import numpy as np
import pytest
import segyio
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jobrunner.errors import StartjobError
from jobrunner.formats.options import WriteOptions
from jobrunner.formats.registry import format_named
from jobrunner.formats.writer import make_encoder
from jobrunner.log import Log
from jobrunner.traces.axis import TimeAxis
from jobrunner.traces.headers import Headers
from jobrunner.traces.record import Record
from jobrunner.traces.stream import Stream
from tests.formats.making import (
    column,
    encoded,
    grid_words,
    line_word,
    noise,
    segy_bytes,
    su_bytes,
    usp_bytes,
)

RAGGED = [3, 1, 12, 2]
GATHERS = su_bytes(noise(18), fldr=np.repeat([11, 12, 13, 14], RAGGED))


def written(stream, name, records, **options):
    return encoded(make_encoder(stream, name, WriteOptions(**options)), records, Log())


def new_file(axis, name, history=(), **options):
    stream = Stream(axis, history=history)
    headers = Headers.blank(2, stream.layout).with_word("DstSgn", [-5, 5])
    records = [Record.of(noise(2, axis.samples), headers, number) for number in (1, 2)]
    return written(stream, name, records, **options)


@pytest.mark.parametrize(
    ("source", "name", "expected"),
    [
        (segy_bytes(noise(1), "<"), "-", "SEG-Y, big-endian, IEEE float"),
        (segy_bytes(noise(1), binary={"format": 1}), "A.SEGY", "SEG-Y, big-endian, IBM float"),
        (segy_bytes(noise(1), binary={"format": 1}), "a.su", "SU, little-endian, IEEE float"),
        (su_bytes(noise(1)), "a.dat", "SU, big-endian, IEEE float"),
        (usp_bytes(noise(1), 1, "<"), "a", "USP, big-endian, IEEE float"),
    ],
    ids=range(5),
)
def test_what_is_written_by_default(source, name, expected, files):
    assert str(files.open(files.convert(source, name)[0]).facts.framing) == expected


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    name=st.sampled_from(["a.sgy", "a.su", "a.usp"]),
    order=st.sampled_from(["big", "little"]),
    samples=st.integers(1, 600) | st.sampled_from([257, 2048, 40000]),
    interval_us=st.integers(1, 65535),
    delay_ms=st.integers(-32768, 32767),
)
def test_round_trip(name, order, samples, interval_us, delay_ms, files):
    axis = TimeAxis(samples, interval_us / 1000, delay_ms)
    got = files.read(new_file(axis, name, byte_order=order))
    assert np.array_equal(got.traces.samples, np.tile(noise(2, samples), (2, 1)))
    assert (got.file.stream.axis, got.sizes, got.warnings) == (axis, [2, 2], "")
    assert got.traces.headers["DstSgn"].tolist() == [-5, 5, -5, 5]


@pytest.mark.parametrize(
    "axis",
    [TimeAxis(9, 0.0625), TimeAxis(70000, 1), TimeAxis(9, 0.25, 100.25), TimeAxis(9, 100, 50000)],
    ids=str,
)
def test_axes_that_only_su_cannot_hold(axis, files):
    for name in ("a.sgy", "a.usp"):
        assert files.open(new_file(axis, name)).stream.axis == axis
    with pytest.raises(StartjobError, match="SU cannot hold"):
        make_encoder(Stream(axis), "a.su")


@pytest.mark.parametrize("sample_format", ["ieee", "ibm"])
@pytest.mark.parametrize("axis", [TimeAxis(9, 0.25, -100.25), TimeAxis(70000, 1)], ids=str)
def test_segyio_agrees(axis, sample_format, tmp_path):
    (path := tmp_path / "a.sgy").write_bytes(new_file(axis, "a.sgy", sample_format=sample_format))
    with segyio.open(path, ignore_geometry=True) as file:
        assert np.allclose(file.samples, axis.times_ms())
        assert np.allclose(file.trace[1], noise(2, axis.samples)[1], rtol=1e-6, atol=0)


@pytest.mark.parametrize("name", ["a.sgy", "a.su", "a.usp"])
@pytest.mark.parametrize(
    "axis", [TimeAxis(9, 2e9), TimeAxis(9, 1e-12), TimeAxis(9, 4, 1e300)], ids=str
)
def test_axes_that_nothing_can_hold(axis, name):
    with pytest.raises(StartjobError, match="hold"):
        make_encoder(Stream(axis), name)


def test_a_new_axis_rewrites_the_time_words_of_each_trace(files):
    got = files.read(segy_bytes(noise(2), delrt=[0, 10], sctrh=-2536))
    stream = replace(got.file.stream, axis=TimeAxis(15, 4, 20))
    data = written(stream, "a.sgy", [got.traces.with_samples(got.traces.samples[:, 5:])])
    words = [column(data, word, samples=15) for word in ("ns", "delrt", "sctrh")]
    assert words == [[15, 15], [20, 30], [0, 0]]


def test_usp_says_that_it_has_one_start_time(files):
    assert "own delays are lost" in files.convert(su_bytes(noise(2), delrt=[0, 5]), "a.usp")[1]


def test_ibm_cannot_hold_nan(files):
    with pytest.raises(StartjobError, match=r"trace 2 of record 1 holds NaN.*ieee"):
        files.convert(su_bytes(np.array([[1.0], [np.nan]])), "a.sgy", sample_format="ibm")


def test_usp_is_padded_alike_from_files_and_pipes(files, small_batches):
    usp, _ = files.convert(GATHERS, "a.usp")
    assert files.convert(GATHERS, "a.usp", pipe=True)[0] == usp
    assert files.convert(GATHERS, "a.usp", pipe=True, traces_per_record=12)[0] == usp
    assert (line_word(usp, "NumTrc"), line_word(usp, "NumRec")) == (12, 4)
    assert column(usp, "TrcNum", format="usp") == [*range(1, 13)] * 4
    assert column(usp, "RecNum", format="usp") == np.repeat([11, 12, 13, 14], 12).tolist()
    traces = files.read(usp).traces
    assert traces.live.tolist() == [row < size for size in RAGGED for row in range(12)]
    assert np.array_equal(traces.samples[traces.live], noise(18))
    assert not traces.samples[~traces.live].any()


def test_a_record_larger_than_traces_per_record(files, pipe):
    with pytest.raises(StartjobError, match=r"record (3 has more than 5|has 12) traces"):
        files.convert(GATHERS, "a.usp", pipe, traces_per_record=5)


@pytest.mark.parametrize("name", ["a.sgy", "a.su", "a.usp"])
def test_parts_join_into_the_whole_file(name, files, small_batches):
    file, out = files.open(GATHERS), io.BytesIO()
    encoder = make_encoder(file.stream, name)
    assert encoder.unsplittable is None
    for part, records in enumerate([range(1, 1), range(1, 3), range(3, 5)]):
        writer = encoder.start(out, part)
        for traces in (call(Log()) for call in file.batches(records, Log())):
            writer.write(traces, encoder.encode(traces, Log()))
        writer.close(Log())
    assert out.getvalue() == files.convert(GATHERS, name)[0]


def test_usp_of_unknown_sizes_cannot_be_split():
    assert "counted" in make_encoder(Stream(TimeAxis(5, 4)), "a.usp").unsplittable


def test_usp_takes_its_cell_sizes_from_the_grid(files, pipe):
    words = grid_words([1, 2], [1, 2, 3])
    data = segy_bytes(noise(6), **words, cdpx=words["iline"] * 50, cdpy=words["xline"] * 25)
    usp, _ = files.convert(data, "a.usp", pipe)
    assert (line_word(usp, "ILClIn"), line_word(usp, "CLClIn")) == (25, 50)


@pytest.mark.parametrize(("interval_ms", "warns"), [(32.767, 0), (50, 1), (100, 1), (0.0625, 1)])
def test_a_warning_just_where_segyio_misreads_the_interval(interval_ms, warns, tmp_path):
    axis, log = TimeAxis(9, interval_ms), Log()
    make_encoder(Stream(axis), "a.sgy", log=log)
    (path := tmp_path / "a.sgy").write_bytes(new_file(axis, "a.sgy"))
    with segyio.open(path, ignore_geometry=True) as file:
        assert len(log.warnings) == warns == (not np.allclose(file.samples, axis.times_ms()))


def test_much_padding_is_a_warning(files, pipe):
    assert "18 traces become 48" in files.convert(GATHERS, "a.usp", pipe)[1]
    assert files.convert(su_bytes(noise(5), fldr=[1, 1, 1, 2, 2]), "a.usp", pipe)[1] == ""


def test_usp_history_grows_and_nothing_else_changes(files):
    source = usp_bytes(noise(4), 2, RecInd=3)
    assert files.convert(source, "a.usp")[0] == source
    got = files.read(source)
    stream = replace(got.file.stream, history=("mute é\n", "x" * 100))
    header = files.open(written(stream, "a.usp", [got.traces])).facts.file_header
    assert format_named("usp").text(header) == ["demo", "mute ??", "x" * 77 + "..."]


def test_a_long_history_is_cut_to_fit(files):
    history = tuple(f"step {number} {'x' * 70}" for number in range(500))
    usp, segy = (files.open(new_file(TimeAxis(5, 4), n, history)).facts for n in ("a.usp", "a.sgy"))
    assert 18900 < len(usp.file_header) <= 19000
    assert format_named("segy").text(segy.file_header)[37].startswith("C38 step 499")
