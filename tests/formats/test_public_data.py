"""The public conformance files, with segyio as the independent reader of what we write."""

import gzip
import json

import numpy as np
import pytest
import segyio

from jobrunner.errors import StartjobError
from jobrunner.formats.compare import compare_files
from tests.conftest import DATA

_LIST = DATA / "expected.json"
EXPECTED = json.loads(_LIST.read_text()) if _LIST.exists() else {}
VALID = [name for name, entry in EXPECTED.items() if "expect" not in entry]
FIELD = [name for name in VALID if name.startswith("field/")]


@pytest.mark.parametrize("name", VALID)
def test_reads_the_expected_values(name, data, files, pipe):
    content = (data / name).read_bytes()
    got = files.read(gzip.compress(content, 0) if pipe else content, pipe)
    facts, sizes = got.file.facts, np.abs(got.traces.samples).astype(np.float64)
    assert facts.framing.format.name == EXPECTED[name]["format"]
    assert facts.framing.byte_order == EXPECTED[name]["byte_order"]
    found = {
        "sample_format": facts.framing.sample_format.code,
        "traces": len(sizes),
        "samples": sizes.shape[1],
        "interval_us": (facts.interval_ms or 0) * 1000,
        "delay_ms": facts.delay_ms,
        "sum_abs": sizes.sum(),
        "max_abs": sizes.max(),
    }
    assert found == pytest.approx({key: EXPECTED[name][key] for key in found}, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("segyio/Format4msb.sgy", "code 4 .*sample_format"),
        ("segyio/broken.sgy", "68 bytes into trace 4"),
        ("segyio/text.sgy", "no traces"),
        ("segyio/interval-neg-bin-neg-trace.sgy", "interval_ms"),
        ("segyio/small.su", "interval_ms"),
        ("yilmaz/ozdata.10", "1860 bytes into trace 78"),
    ],
)
def test_refuses_with_the_cause(name, cause, data, files, pipe):
    with pytest.raises(StartjobError, match=cause):
        _ = files.read((data / "formats" / name).read_bytes(), pipe).file.stream


def test_a_mislabelled_file_reads_with_the_override(data, files):
    wrong, right = ((data / f"formats/segyio/Format{code}msb.sgy").read_bytes() for code in (4, 5))
    assert compare_files(files.open(wrong, sample_format="ieee"), files.open(right)).identical


def test_keeps_nan_samples(data, files):
    got = files.read((data / "formats/segymat/f11_02673_45Hz.segy").read_bytes())
    assert (np.isnan(got.traces.samples).sum(), got.file.facts.delay_ms) == (2091, -183)


@pytest.mark.parametrize("name", [name for name in FIELD if name != "field/f3.sgy"])
def test_passes_floats_through_byte_for_byte(name, data, files):
    content = (data / name).read_bytes()
    assert files.convert(content, name)[0] == content


@pytest.mark.parametrize("extension", ["sgy", "su"])
@pytest.mark.parametrize("name", VALID)
def test_segyio_reads_what_we_write(name, extension, data, files, tmp_path):
    if name.endswith("long.sgy") and extension == "su":
        pytest.skip("segyio takes SU's sample count as signed")
    if name.endswith("shaping_data.sgy") and extension == "sgy":
        pytest.skip("passed through unchanged, with junk that segyio takes for a time scalar")
    content = (data / name).read_bytes()
    options = {} if EXPECTED[name]["interval_us"] else {"interval_ms": 2.0}
    source, path = files.read(content, **options), tmp_path / f"out.{extension}"
    path.write_bytes(files.convert(content, path.name, read=options, byte_order="big")[0])
    with (segyio if extension == "sgy" else segyio.su).open(path, ignore_geometry=True) as file:
        assert file.samples == pytest.approx(source.file.stream.axis.times_ms())
        assert np.array_equal(file.trace.raw[:], source.traces.samples)
        assert file.attributes(37)[:].tolist() == source.traces.headers["offset"].tolist()


@pytest.mark.parametrize("extension", ["sgy", "su", "usp"])
@pytest.mark.parametrize("name", ["oz25.su", "viking_shots.sgy", "f3.sgy", "f3_deep.sgy"])
def test_a_converted_file_compares_identical(name, extension, data, files):
    content = (data / "field" / name).read_bytes()
    converted, _ = files.convert(content, f"out.{extension}")
    assert compare_files(files.open(content), files.open(converted)).identical


def test_su_private_words_do_not_become_segy_words(data, files):
    for name in ("oz25.su", "shot.su"):
        converted, warnings = files.convert((data / "field" / name).read_bytes(), "out.sgy")
        assert not files.read(converted).traces.headers.raw[:, 180:].any()
        assert "SU's own words" in warnings


def test_finds_the_grid_of_a_ragged_cube(data, files):
    grid = files.open((data / "field/f3_withdead.sgy").read_bytes()).outline.grid()
    assert (grid.record_values, grid.trace_values) == (range(111, 134), range(875, 893))
    assert (grid.record_spacing, grid.trace_spacing) == (25, 25)


def test_reads_usp_written_by_freedds(unpublished, files):
    got = files.read(unpublished("usp/tiny.usp").read_bytes())
    headers = got.traces.headers
    assert np.array_equal(got.traces.samples, 10 * np.arange(6)[:, None] + np.arange(8) / 2 - 1)
    assert (got.sizes, got.file.interval_ms, got.warnings) == ([3, 3], 4, "")
    assert headers["DstSgn"].tolist() == [-100, 25, 150] * 2
    assert headers["RecNum"].tolist() == [1, 1, 1, 2, 2, 2]

    ours = files.read(files.convert(unpublished("usp/tiny.sgy").read_bytes(), "out.usp")[0]).traces
    for word in ("PrRcNm", "PrTrNm", "TrcNum", "DstSgn", "LinInd", "DphInd", "SGRDat"):
        assert ours.headers[word].tolist() == headers[word].tolist()
    assert ours.headers["StaCor"].tolist() == [7, 7, 7, 7, 30000, 7]
