"""Salvage keeps the traces that are sound, and none into which other bytes have moved."""

import numpy as np
import pytest

from jobrunner.errors import StartjobError
from tests.formats.making import noise, segy_bytes, su_bytes, usp_bytes

TRACES, SAMPLES = 8, 100
WORDS = {"tracl": np.arange(TRACES) + 1, "fldr": 7, "trid": 1}
each_order = pytest.mark.parametrize("order", "<>")
each_kind = pytest.mark.parametrize("kind", ["segy", "su", "usp", "no lengths"])


def sound(kind, order, samples):
    """A file's bytes, and those of one of its traces."""
    if kind == "usp":
        return usp_bytes(samples, TRACES, order, RecNum=1), 260 + samples[0].nbytes
    make = su_bytes if kind == "su" else segy_bytes
    lengths = {"ns": 0, "dt": 0} if kind == "no lengths" else {}
    return make(samples, order, **WORDS, **lengths), 240 + samples[0].nbytes


def salvaged(files, data, pipe=False):
    return files.read(data, pipe, salvage=True).traces.samples


@each_kind
@each_order
@pytest.mark.parametrize("left", [1, 5, 100, 130, 300, 600])
@pytest.mark.parametrize("muted", [0, 40])
def test_a_plain_cut_costs_no_whole_trace(kind, order, left, muted, files):
    samples = noise(TRACES, SAMPLES) * (np.arange(SAMPLES) >= muted)
    data, stride = sound(kind, order, samples)
    got = files.read(data[: left - stride], salvage=True)
    assert np.array_equal(got.traces.samples, samples[:-1])
    assert ("may hold" in got.warnings) == (left == 1)


@each_kind
@each_order
@pytest.mark.parametrize(
    "junk",
    [b"\n", b"junk" * 25, b"\xff" * 64, bytes(40), np.random.default_rng(1).bytes(200)],
    ids=["line end", "text", "fill", "NULs", "noise"],
)
def test_appended_junk_costs_no_trace(kind, order, junk, files):
    samples = noise(TRACES, SAMPLES)
    assert np.array_equal(salvaged(files, sound(kind, order, samples)[0] + junk), samples)


@each_kind
@each_order
@pytest.mark.parametrize("added", [5, 16, 90])
def test_bytes_added_to_the_last_header(kind, order, added, files, pipe):
    samples = noise(TRACES, SAMPLES)
    data, stride = sound(kind, order, samples)
    at = len(data) - stride + 150
    got = salvaged(files, data[:at] + b"x" * added + data[at:], pipe)
    assert np.array_equal(got, samples[:-1])


@each_kind
@each_order
def test_a_splice_that_leaves_only_the_end_of_the_last_header(kind, order, files, pipe):
    samples = noise(TRACES, SAMPLES)
    data, stride = sound(kind, order, samples)
    last = len(data) - stride
    assert np.array_equal(
        salvaged(files, data[: last - 200] + data[last + 150 :], pipe), samples[:-2]
    )


@each_order
@pytest.mark.parametrize("change", [-40, -1, 3, 8, 200])
def test_a_file_header_of_the_wrong_size_leaves_nothing_to_salvage(order, change, files, pipe):
    data = segy_bytes(noise(TRACES, SAMPLES), order, **WORDS)
    with pytest.raises(StartjobError, match="fetch a sound copy"):
        salvaged(files, data[:3400] + bytes(max(change, 0)) + data[3400 - min(change, 0) :], pipe)


@pytest.mark.parametrize("change", [-40, -3, 8, 200])
def test_damage_cannot_be_placed_among_headers_that_state_no_length(change, files):
    data, stride = sound("no lengths", ">", noise(TRACES, SAMPLES))
    at = len(data) - 4 * stride - 100
    with pytest.raises(StartjobError, match="fetch a sound copy"):
        salvaged(files, data[:at] + bytes(max(change, 0)) + data[at - min(change, 0) :])


@pytest.mark.parametrize("kind", ["segy", "su", "usp"])
@each_order
def test_a_transfer_as_text_that_adds_a_byte_now_and_then(kind, order, files):
    samples = noise(TRACES, 257)
    data, stride = sound(kind, order, samples)
    at = len(data) - 6 * stride + 300
    got = salvaged(files, data[:at] + data[at:].replace(b"\n", b"\r\n"))
    first_spoilt = TRACES - 1 - (len(data) - data.index(b"\n", at) - 1) // stride
    assert np.array_equal(got, samples[:first_spoilt])


def test_words_that_repeat_the_count_and_interval_are_no_sign_of_damage(files):
    samples = noise(TRACES, SAMPLES)
    data = segy_bytes(samples, muts=SAMPLES, mute=4000, dt=[4000] * 5 + [0, 4000, 4000])
    assert np.array_equal(files.read(data).traces.samples, samples)


def test_the_header_after_a_trace_of_no_samples_is_not_taken_for_them(files):
    samples = np.pad(noise(4, 10), ((0, 0), (0, 90)))
    data = segy_bytes(samples) + su_bytes(noise(1, 0)) + su_bytes(samples[:1])
    got = salvaged(files, data + su_bytes(noise(1, 120)))
    assert np.array_equal(got, samples[: len(got)])
