"""Header words on their way to an output."""

import numpy as np
import pytest

from jobrunner.errors import StartjobError
from jobrunner.formats.fields import fields
from jobrunner.formats.registry import format_named
from tests.formats.making import column, grid_words, noise, segy_bytes, su_bytes, usp_bytes

PAIRS = [1, 1, 2, 2]
CUBE = grid_words([5, 6], [20, 21])


@pytest.mark.parametrize(("format", "size"), [("segy", 240), ("usp", 256)])
def test_the_tables_cover_each_byte_once(format, size):
    assert [
        byte
        for _, slot in fields(format_named(format).layout("big"))
        for byte in range(size)[slot.span]
    ] == [*range(size)]


def test_only_the_bytes_of_a_set_word_change(files):
    data = bytearray(segy_bytes(noise(4)))
    for start in range(3600, len(data), 320):
        data[start + 118 : start + 240] = np.random.default_rng(start).bytes(122)
    written, _ = files.convert(bytes(data), "a.sgy", change={"VPick1": 0x0102})
    changed = np.flatnonzero(np.frombuffer(written, "u1") != np.frombuffer(data, "u1"))
    assert set((changed - 3600) % 320) == {112, 113}


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
def test_a_change_of_byte_order_keeps_every_word(name, files):
    words = {"offset": -70000, "mute": 5, "at225": 1.5, "Horz05": 2.5, "VPick2": 9, "cdpx": 77}
    source = segy_bytes(noise(4), "<", **words)
    written, _ = files.convert(source, name, read={"map": {"Horz01": "225"}}, byte_order="big")
    format = "su" if name == "a.su" else "segy"
    assert {word: column(written, word, format=format)[0] for word in words} == words


def test_segy_to_usp_and_back(files):
    words = {
        "fldr": [101, 101, 102, 102], "offset": [-100, 25, -100, 25], "cdp": [7, 8, 8, 9],
        "trid": [1, 2, 1, 1], "tstat": [7, 0, 7, 7], "mute": 16, "Horz05": 0.25, "VPick2": 300,
        "year": 2001, "day": 32, "hour": 1, "minute": 2, "sec": 3, "delrt": -100,
    }  # fmt: skip
    source = segy_bytes(noise(4), **words, sx=5005, scalco=-10, tracl=1)
    usp, warnings = files.convert(source, "a.usp")
    expected = {
        "RecNum": words["fldr"], "TrcNum": [1, 2, 1, 2], "DstUsg": [100, 25, 100, 25],
        "DphInd": words["cdp"], "StaCor": [7, 30000, 7, 7], "SrPtXC": [500] * 4,
        "VPick1": [16] * 4, "SGRDat": [980989323] * 4,
    }  # fmt: skip
    assert {word: column(usp, word, format="usp") for word in expected} == expected
    assert "lose their fractions" in warnings
    assert warnings.endswith("USP has no place for these header words: tracl")

    back, warnings = files.convert(usp, "a.sgy")
    for word, values in {**words, "sx": 500, "scalco": 1, "xline": words["cdp"]}.items():
        assert column(back, word) == np.broadcast_to(values, 4).tolist(), word
    assert warnings == ""


@pytest.mark.parametrize(("scalar", "x"), [(0, 300), (1, 300), (100, 30000), (-100, 3), (32, 300)])
def test_coordinate_scalars_never_touch_offsets(scalar, x, files):
    usp, warnings = files.convert(su_bytes(noise(1), sx=300, offset=50, scalco=scalar), "a.usp")
    assert [column(usp, word, format="usp")[0] for word in ("SrPtXC", "DstSgn")] == [x, 50]
    assert ("not a power of ten" in warnings) == (scalar == 32)


def test_a_value_too_large_for_its_word(files):
    data = su_bytes(noise(4), fldr=PAIRS, offset=[0, 0, 0, 40000])
    with pytest.raises(StartjobError, match=r"DstSgn \(offset\) is 40000 in trace 2 of record 2"):
        files.convert(data, "a.usp")
    with pytest.raises(StartjobError, match=r"VPick1 .* -32769 in trace 1 of record 1"):
        files.convert(data, "a.su", change={"VPick1": -32769})
    usp, _ = files.convert(data, "a.usp", map={"offset": "none"})
    assert column(usp, "DstSgn", format="usp") == [0] * 4


def test_a_word_with_no_place_needs_a_map(files):
    data, change = segy_bytes(noise(4)), {"Horz01": 1.5}
    with pytest.raises(StartjobError, match="--map Horz01=225") as refusal:
        files.convert(data, "a.sgy", change=change)
    assert refusal.value.problems[0].field == ("map",)
    written, _ = files.convert(data, "a.sgy", change=change, map={"Horz01": "225"})
    assert column(written, "at225") == [1.5] * 4

    usp, warnings = files.convert(written, "a.usp", read={"map": {"Horz01": "225"}})
    assert (column(usp, "Horz01", format="usp"), warnings) == ([1.5] * 4, "")
    assert "Horz01; write's map" in files.convert(usp, "a.sgy")[1]
    assert column(files.convert(usp, "a.sgy", map={"Horz01": "225"})[0], "at225") == [1.5] * 4


@pytest.mark.parametrize(
    ("name", "change", "options", "cause"),
    [
        ("a.usp", {"muts": 1}, {}, "USP has no place"),
        ("a.su", {"ns": 1}, {}, "time axis"),
        ("a.sgy", {"Horz01": 1, "Horz05": 2}, {"map": {"Horz01": "233"}}, "same bytes"),
    ],
)
def test_other_words_that_cannot_be_set(name, change, options, cause, files):
    with pytest.raises(StartjobError, match=cause):
        files.convert(su_bytes(noise(2)), name, change=change, **options)


def test_a_map_moves_a_word(files):
    data = segy_bytes(noise(4), at221=CUBE["iline"], xline=CUBE["xline"])
    moved, _ = files.convert(data, "a.sgy", read={"map": {"iline": "221"}}, map={"iline": "189"})
    assert files.open(moved).outline.grid().record_values == range(5, 7)


def test_dead_flags_use_the_identification_code(files):
    data = su_bytes(noise(4), trid=[0, 2, 2, 11], tstat=[5, 6, 7, 8])
    written, _ = files.convert(data, "a.su", change={"StaCor": [30000, 30000, 0, 8]})
    assert column(written, "trid", format="su") == [2, 2, 1, 11]
    assert column(written, "tstat", format="su") == [5, 6, 0, 8]


def test_su_keeps_segy_words_but_hides_its_own(files):
    cube, _ = files.convert(segy_bytes(noise(4), **CUBE, cdpx=10**9), "a.su")
    back, warnings = files.convert(cube, "a.sgy")
    assert (column(back, "iline"), column(back, "cdpx")[0], warnings) == ([5, 5, 6, 6], 10**9, "")

    own = su_bytes(noise(4), d1=0.004, d2=35.0, sctrh=10025, delrt=2)
    assert files.convert(own, "a.su")[0] == own
    segy, _ = files.convert(own, "a.sgy")
    assert [column(segy, word)[0] for word in ("d1", "d2", "sctrh", "delrt")] == [0, 0, 0, 2]


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
@pytest.mark.parametrize("key", [None, "none", "cdp", "iline"])
def test_renumbered_records_stay_apart(key, name, files):
    data = segy_bytes(noise(4), iline=5, xline=[20, 21, 20, 21], fldr=9, cdp=3)
    written, _ = files.convert(data, name, read={"key": key}, change={"RecNum": PAIRS, "PrRcNm": 4})
    assert files.read(written).sizes == [2, 2]
    if key in ("cdp", "iline"):
        assert files.read(written, key=key).sizes == [2, 2]


def test_renumbering_a_cube_spares_its_inline_numbers(files):
    written, _ = files.convert(segy_bytes(noise(4), **CUBE), "a.sgy", change={"RecNum": PAIRS})
    assert (column(written, "iline"), column(written, "fldr")) == ([5, 5, 6, 6], PAIRS)


@pytest.mark.parametrize(
    ("words", "field_records"),
    [
        ({"RecNum": PAIRS, "PrRcNm": [7, 7, 9, 9]}, [7, 7, 9, 9]),
        ({"RecNum": [4, 4, 5, 5], "PrRcNm": [1, 2, 1, 2]}, [4, 4, 5, 5]),
        ({"RecNum": 3, "PrRcNm": 8}, PAIRS),
        ({}, PAIRS),
        ({"LinInd": CUBE["iline"], "DphInd": CUBE["xline"]}, [0] * 4),
    ],
)
def test_usp_records_stay_apart_in_segy(words, field_records, files, pipe):
    written, _ = files.convert(usp_bytes(noise(4), 2, **words), "a.sgy", pipe)
    assert (files.read(written).sizes, column(written, "fldr")) == ([2, 2], field_records)


@pytest.mark.parametrize(("fldr", "warns"), [([8, 9], True), ([1, 2], False), (0, False)])
def test_renumbering_says_when_field_records_are_lost(fldr, warns, files):
    warnings = files.convert(segy_bytes(noise(2), fldr=fldr), "a.sgy", change={"RecNum": [1, 2]})[1]
    assert ("(PrRcNm) is lost" in warnings) == warns


@pytest.mark.parametrize(("offset", "warns"), [(-32768, True), (-32767, False)])
def test_an_offset_too_large_for_dstusg(offset, warns, files):
    assert ("DstUsg" in files.convert(su_bytes(noise(1), offset=offset), "a.usp")[1]) == warns
