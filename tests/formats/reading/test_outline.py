import pickle

import numpy as np
import pytest

from jobrunner.errors import StartjobError
from jobrunner.files.input import Input
from jobrunner.formats.reader import open_traces
from jobrunner.formats.reading.blocks import BlockReader
from tests.formats.making import grid_words, noise, segy_bytes, su_bytes, usp_bytes, whole_records

CUBE = grid_words([5, 6, 7], [20, 21, 22, 23])
SHOTS = np.repeat([1, 2], 6)


@pytest.mark.parametrize(
    ("words", "key", "sizes"),
    [
        ({"fldr": SHOTS}, "PrRcNm", [6, 6]),
        ({**CUBE, "fldr": np.arange(12)}, "LinInd", [4, 4, 4]),
        ({"iline": CUBE["xline"], "xline": CUBE["iline"]}, "DphInd", [4, 4, 4]),
        ({"iline": 3, "xline": np.arange(12)}, "LinInd", [12]),
        ({"xline": np.arange(12), "fldr": SHOTS}, "PrRcNm", [6, 6]),
        ({**grid_words([1, 2], [1, 1, 2, 2, 3, 3]), "fldr": 9}, "PrRcNm", [12]),
        ({**CUBE, "fldr": 9, "offset": np.arange(12)}, "PrRcNm", [12]),
        ({"d2": 35.0, "xline": np.arange(12), "fldr": SHOTS}, "PrRcNm", [6, 6]),
    ],
    ids=["shots", "cube", "by crossline", "one line", "2D", "pre-stack", "3D shot", "floats"],
)
def test_the_default_key(words, key, sizes, files, pipe):
    got = files.read(segy_bytes(noise(12), **words), pipe)
    assert (got.file.keying.word, got.sizes) == (key, sizes)
    assert key in " ".join(got.log.notes)
    assert np.array_equal(got.traces.headers["RecNum"], got.traces.headers[key])
    assert np.array_equal(got.traces.headers["TrcNum"], got.traces.trace_numbers)


@pytest.mark.parametrize(("key", "sizes"), [("none", [12]), ("CDP", [6, 6]), ("221", [11, 1])])
def test_a_given_key_leaves_no_grid(key, sizes, files):
    got = files.read(segy_bytes(noise(12), **CUBE, cdp=SHOTS, at221=[0] * 11 + [1]), key=key)
    assert got.sizes == got.file.outline.sizes().tolist() == sizes
    assert got.file.outline.grid() is None


def test_a_key_that_the_format_lacks(files):
    with pytest.raises(StartjobError, match=r"no RecInd .* map"):
        files.open(su_bytes(noise(2)), key="RecInd")


def test_the_key_looks_past_a_first_line_of_many_megabytes(files):
    words = grid_words([5, 5], np.arange(150))
    file = files.open(su_bytes(np.zeros((300, 8000)), **words, fldr=np.repeat([1, 2], 150)))
    assert file.outline.sizes().tolist() == [150, 150]


def test_a_ragged_descending_stepped_rotated_grid(files, pipe, small_batches):
    inlines, crosslines = range(30, 19, -2), range(130, 99, -3)
    line, place = np.indices((6, 11)).reshape(2, -1)
    kept = (line != 2) & (place >= 3 - line) & (place != 5)
    line, place = line[kept], place[kept]
    x, y = 50_000_000 + 2000 * line + 750 * place, 600_000_000 - 1500 * line + 1000 * place
    words = {"iline": 30 - 2 * line, "xline": 130 - 3 * place, "cdpx": x, "cdpy": y}
    file = files.open(segy_bytes(noise(len(x)), scalco=-100, **words), pipe)
    grid = file.outline.grid()
    assert (grid.record_values, grid.trace_values) == (inlines, crosslines)
    assert (grid.record_spacing, grid.trace_spacing) == (25, 12.5)
    assert np.allclose(grid.coordinates, [[5e5, 20, 7.5], [6e6, -15, 10]], rtol=0, atol=1e-5)
    assert sum(map(len, whole_records(file))) == len(x)


def test_a_grid_at_other_bytes(files):
    data = segy_bytes(noise(12), at221=CUBE["iline"], cdp=CUBE["xline"])
    grid = files.open(data, map={"iline": "221", "xline": "21"}).outline.grid()
    assert (grid.record_values, grid.trace_values) == (range(5, 8), range(20, 24))
    assert grid.trace_spacing is None


def test_a_grid_that_breaks_down_later_is_none(files):
    words = grid_words([*range(1, 8), 3], np.arange(25))
    file = files.open(su_bytes(np.zeros((200, 8000)), **words))
    assert (file.keying.word, file.outline.grid()) == ("LinInd", None)


def test_what_a_pipe_can_tell(files):
    shots = files.open(su_bytes(noise(12), fldr=SHOTS), pipe=True).outline
    assert (shots.sizes(), shots.grid()) == (None, None)
    usp = files.open(usp_bytes(noise(12), 4), pipe=True).outline
    assert (usp.sizes().tolist(), usp.grid()) == ([4, 4, 4], None)


@pytest.mark.parametrize("line", [{"NumTrc": 10**7}, {"NumRec": 2}, {"NumRec": 2**31 - 1}])
def test_a_line_header_that_the_pipe_belies_gives_no_sizes(line, files):
    assert files.open(usp_bytes(noise(12), 4, line=line), pipe=True).outline.sizes() is None


def test_the_memo_saves_a_second_scan(files, monkeypatch):
    file = files.open(segy_bytes(noise(12), **CUBE))
    grid = file.outline.grid()
    monkeypatch.delattr(BlockReader, "blocks")
    with Input(file.input.path, "again") as again:
        again.memo.update(pickle.loads(pickle.dumps(file.input.memo)))
        outline = open_traces(again).outline
        assert (outline.grid(), outline.sizes().tolist()) == (grid, [4, 4, 4])
