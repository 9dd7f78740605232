import gzip

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jobrunner.errors import StartjobError
from jobrunner.log import Log
from jobrunner.traces.record import Traces
from tests.formats.making import noise, segy_bytes, su_bytes, usp_bytes, whole_records

with_fixtures = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
TEN_TRACES = {
    "segy": segy_bytes(noise(10)),
    "su": su_bytes(noise(10), "<"),
    "usp": usp_bytes(noise(10), 5),
}


def gathers(sizes):
    return su_bytes(noise(sum(sizes)), fldr=np.repeat(np.arange(len(sizes)) % 2, sizes))


def batch_sizes(file):
    return [len(batch) for batch in file.read(Log())]


@with_fixtures
@given(sizes=st.lists(st.integers(1, 40), min_size=1, max_size=8), data=st.data())
def test_records_are_whole_and_ranges_match(sizes, data, files, small_batches):
    file = files.open(gathers(sizes))
    records = whole_records(file)
    assert [len(record) for record in records] == file.outline.sizes().tolist() == sizes
    assert np.array_equal(Traces.concatenate(records).samples, noise(sum(sizes)))
    assert batch_sizes(file) == batch_sizes(files.open(gathers(sizes), pipe=True))

    first = data.draw(st.integers(1, len(sizes)))
    stop = data.draw(st.integers(first + 1, len(sizes) + 2))
    part = Traces.concatenate([call(Log()) for call in file.batches(range(first, stop), Log())])
    expected = Traces.concatenate(records[first - 1 : stop - 1])
    for name in ("samples", "record_numbers", "trace_numbers"):
        assert np.array_equal(getattr(part, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("sizes", "batches"),
    [([1] * 20, [7, 7, 6]), ([3] * 6, [6, 6, 6]), ([10] * 3, [7, 3, 10, 10]), ([20], [7, 7, 6])],
)
def test_batches_end_with_records(sizes, batches, files, small_batches):
    assert batch_sizes(files.open(gathers(sizes))) == batches


@pytest.mark.parametrize("format", TEN_TRACES)
def test_a_cut_file_is_refused_or_salvaged(format, files, pipe, small_batches):
    data = TEN_TRACES[format][:-50]
    with pytest.raises(StartjobError, match=f"byte {len(data)}, .* into trace 10 .*salvage"):
        files.read(data, pipe)
    got = files.read(data, pipe, salvage=True)
    assert np.array_equal(got.traces.samples, noise(10)[:9])
    assert "into trace 10" in got.warnings


def test_a_cut_pipe_gives_its_whole_traces_before_the_error(files):
    batches = files.open(TEN_TRACES["su"][:-50], pipe=True).read(Log())
    assert len(next(batches)) == 9
    with pytest.raises(StartjobError, match="into trace 10"):
        next(batches)


def test_cut_gzip_is_refused_even_between_traces(files, pipe):
    data = gzip.compress(TEN_TRACES["su"])[:-8]
    with pytest.raises(StartjobError, match="cut short"):
        files.read(data, pipe)
    assert len(files.read(data, pipe, salvage=True).traces) == 10


def test_traces_of_differing_length_are_refused(files, pipe):
    # Together they take as many bytes as four traces of the first one's length.
    later = su_bytes(noise(1, 15)) + su_bytes(noise(1, 25)) + su_bytes(noise(1))
    for first in (su_bytes(noise(1)), segy_bytes(noise(1))):
        with pytest.raises(StartjobError, match=r"trace 2, .* has 15 samples where 20"):
            files.read(first + later, pipe)


def test_a_stray_sample_count_in_segy_does_no_harm(files):
    got = files.read(segy_bytes(noise(6), ns=[20, 20, 99, 20, 7, 7]))
    assert np.array_equal(got.traces.samples, noise(6))


@pytest.mark.parametrize("traces", [3, 150])
def test_junk_in_the_first_count_of_a_short_or_long_pipe(traces, files):
    data = segy_bytes(noise(traces, 8000), ns=[32767] + [8000] * (traces - 1))
    assert files.open(data, pipe=True).facts.framing.samples == 8000


def test_differing_delays_are_kept_as_shifts(files):
    got = files.read(su_bytes(noise(3), delrt=[10, 10, 4]))
    assert got.traces.delay_shifts_ms.tolist() == [0, 0, -6]
    assert "differ in their delay" in got.warnings


@with_fixtures
@given(
    format=st.sampled_from(sorted(TEN_TRACES)),
    edits=st.lists(st.tuples(st.integers(0, 4000), st.binary(min_size=1, max_size=4)), max_size=30),
    cut=st.integers(0, 1) | st.integers(0, 3000),
    output=st.sampled_from(["a.sgy", "a.su", "a.usp"]),
    as_pipe=st.booleans(),
)
def test_damage_gives_our_error_or_a_readable_file(format, edits, cut, output, as_pipe, files):
    data = bytearray(TEN_TRACES[format])
    for back, replacement in edits:
        data[-back - 5 : -back - 5 + len(replacement)] = replacement
    data = bytes(data[: len(data) - cut])
    try:
        source = files.read(data, as_pipe).traces
        converted, _ = files.convert(data, output, as_pipe, sample_format="ieee")
    except StartjobError:
        return
    again = files.read(converted).traces
    assert np.array_equal(again.samples[again.live], source.samples[source.live], equal_nan=True)
