import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jobrunner.formats.writer import make_encoder
from jobrunner.log import Log
from tests.formats.making import column, line_word, noise, segy_bytes

RAGGED = np.array([[0, 1, 1, 0], [1, 1, 0, 1], [0, 0, 1, 1], [1, 1, 1, 0]], bool)
LINE_MISSING = RAGGED & [[True], [True], [False], [True]]


def cube(present, by=("iline", "xline"), backwards=()):
    """The file, and its samples as a full volume."""
    volume = noise(present.size).reshape(*present.shape, -1) * present[..., None]
    rows, columns = np.nonzero(present)
    order = np.lexsort([np.where(np.isin(rows, backwards), -columns, columns), rows])
    rows, columns = rows[order], columns[order]
    words = {by[0]: 10 + rows, by[1]: 100 + 2 * columns}
    return segy_bytes(volume[rows, columns], fldr=7, offset=1, **words), volume


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    present=arrays(bool, (6, 9)),
    by=st.permutations(["iline", "xline"]),
    backwards=st.sets(st.integers(1, 5)),
    pipe=st.booleans(),
)
def test_each_trace_keeps_its_place(present, by, backwards, pipe, files, small_batches):
    present[0, :3] = present[1, 3:5] = present[-1, -2:] = True
    data, volume = cube(present, by, list(backwards))
    assume(files.open(data).outline.grid().record_values == range(10, 16))
    usp, _ = files.convert(data, "a.usp", pipe)
    assert (line_word(usp, "NumRec"), line_word(usp, "NumTrc")) == (6, 9)
    traces, (rows, columns) = files.read(usp).traces, np.divmod(np.arange(54), 9)
    assert np.array_equal(traces.samples, volume.reshape(54, -1))
    assert np.array_equal(traces.live, present.ravel())
    assert np.array_equal(traces.headers["TrcNum"], columns + 1)
    assert np.array_equal(traces.headers["RecNum"], 10 + rows)
    back, _ = files.convert(usp, "a.sgy")
    assert column(back, by[0]) == (10 + rows).tolist()
    assert column(back, by[1]) == (100 + 2 * columns).tolist()
    assert files.open(back).outline.grid() == files.open(data).outline.grid()


@pytest.mark.parametrize("present", [RAGGED, LINE_MISSING])
def test_stat3d_gives_the_same_before_and_after(present, cli):
    Path("a.sgy").write_bytes(cube(present)[0])
    assert cli("write", "-Na.sgy", "-Oa.usp").returncode == 0
    assert cli("stat3d", "-Na.sgy", "-Ofirst.usp").returncode == 0
    assert cli("stat3d", "-Na.usp", "-Osecond.usp").returncode == 0
    assert cli("diff", "first.usp", "second.usp").returncode == 0


def test_parts_join_into_the_whole_file(files, small_batches):
    data, _ = cube(RAGGED, backwards=[1])
    file, out = files.open(data), io.BytesIO()
    encoder = make_encoder(file.stream, "a.usp")
    assert encoder.unsplittable is None
    for part, records in enumerate([range(1, 1), range(1, 3), range(3, 5)]):
        writer = encoder.start(out, part)
        for traces in (call(Log()) for call in file.batches(records, Log())):
            writer.write(traces, encoder.encode(traces, Log()))
        writer.close(Log())
    assert out.getvalue() == files.convert(data, "a.usp")[0]
    assert make_encoder(files.open(cube(LINE_MISSING)[0]).stream, "a.usp").unsplittable


def test_lines_that_a_window_drops_stay_out(cli):
    Path("a.sgy").write_bytes(cube(LINE_MISSING)[0])
    assert cli("window", "-Na.sgy", "-Oa.usp", "--first_record=2").returncode == 0
    usp = Path("a.usp").read_bytes()
    assert line_word(usp, "NumRec") == 3
    assert column(usp, "LinInd", format="usp") == np.repeat([11, 12, 13], 4).tolist()


def test_records_narrower_than_the_grid(files, pipe):
    assert "line up" in files.convert(cube(RAGGED)[0], "a.usp", pipe, traces_per_record=3)[1]
