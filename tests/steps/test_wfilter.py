from pathlib import Path

import numpy as np
import pytest
import pywt
import segyio

import jobrunner
from jobrunner.errors import RunError
from jobrunner.steps.common.wavelets import decompose

SHOTS = "synth: {records: 3, traces: 5, samples: 301}"


def noise(*shape):
    return np.random.default_rng(3).normal(size=shape).astype(np.float32)


def run(cli, *steps):
    Path("test.job").write_text("steps:\n" + "".join(f"  - {step}\n" for step in steps))
    return cli("test.job")


def read_segy(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:], [dict(header) for header in file.header], file.samples.tolist()


def assert_same_traces(path, original):
    (samples, *rest), (expected, *expected_rest) = read_segy(path), read_segy(original)
    np.testing.assert_allclose(samples, expected, atol=1e-6 * np.abs(expected).max())
    assert rest == expected_rest


@pytest.mark.parametrize("rule", ["hard", "soft"])
def test_agrees_with_pywavelets(rule):
    samples, thresholds = noise(3, 64), [0.9, 0.5, 0.3, 9.0]
    headers = {"Horz05": np.repeat(thresholds, 3).reshape(4, 3), "StaCor": [[0, 0, 30000]] * 4}
    parameters = {"levels": 3, "rule": rule}
    scales = decompose(samples, "sym4", 3)
    result = jobrunner.apply("wfilter", scales, parameters, interval_ms=4, headers=headers)

    smooth, *details = pywt.swt(samples.astype(np.float64), "sym4", 3, trim_approx=True, norm=True)
    kept = [pywt.threshold(d, t, rule) for d, t in zip(details, thresholds[2::-1], strict=True)]
    expected = pywt.iswt([smooth, *kept], "sym4", norm=True)
    expected[2] = samples[2]
    np.testing.assert_allclose(result.samples.reshape(3, 64), expected, atol=2e-6)
    assert not result.warnings


@pytest.mark.parametrize(
    "source",
    [
        ["synth: {records: 2, traces: 3, samples: 1}"],
        ["synth: {kind: cube, records: 3, traces: 4, samples: 97, dead_fraction: 0.3}"],
        [SHOTS, "sethdr: {word: RecNum, value: 70, per_record: 5}"],
    ],
)
def test_one_job_returns_its_input_when_nothing_is_thresholded(cli, source):
    flow = ["swt1d", "hthresh: {percent: 0}", "wfilter"]
    assert run(cli, *source, "write: in.sgy", *flow, "write: out.sgy").returncode == 0
    assert_same_traces("out.sgy", "in.sgy")


def test_a_real_cube_keeps_its_headers_and_its_grid(cli, data):
    read = f"read: {data}/field/f3_withdead.sgy"
    fill = "stat3d: {fill_dead: true}"
    assert run(cli, read, fill, "write: in.sgy").returncode == 0
    assert (
        run(cli, read, "swt1d", "hthresh: {pct: 0}", "wfilter", fill, "write: out.sgy").returncode
        == 0
    )
    assert_same_traces("out.sgy", "in.sgy")


@pytest.mark.parametrize("kind", ["shots", "cube"])
@pytest.mark.parametrize("suffix", ["sgy", "su", "usp"])
def test_separate_programs_equal_one_job(cli, kind, suffix):
    source = f"synth: {{kind: {kind}, records: 3, traces: 5, samples: 301}}"
    flow = ["swt1d", "hthresh", "wfilter"]
    assert run(cli, source, "write: 0.sgy", *flow, "write: whole.sgy").returncode == 0
    files = ["0.sgy", f"1.{suffix}", f"2.{suffix}", "3.sgy"]
    for index, program in enumerate(flow):
        assert cli(program, f"-N{files[index]}", f"-O{files[index + 1]}").returncode == 0
    np.testing.assert_array_equal(read_segy("3.sgy")[0], read_segy("whole.sgy")[0])
    assert read_segy("3.sgy")[2] == read_segy("0.sgy")[2]


def test_the_flow_raises_the_signal_to_noise_ratio(cli):
    synth = "synth: {{records: 1, traces: 48, samples: 1501, ground_roll: 0, noise: {}}}"
    flow = ["swt1d", "hthresh", "wfilter", "write: out.sgy"]
    steps = [synth.format(0), "write: clean.sgy", synth.format(0.3), "write: in.sgy", *flow]
    assert run(cli, *steps).returncode == 0
    clean, noisy, denoised = (read_segy(f"{name}.sgy")[0] for name in ("clean", "in", "out"))
    gain_db = 10 * np.log10(np.sum((noisy - clean) ** 2) / np.sum((denoised - clean) ** 2))
    assert gain_db > 4


@pytest.mark.parametrize(
    ("wfilter", "message"),
    [
        ("{levels: 2}", "levels is 2 here, but was 5 in swt1d"),
        ("{wavelet: db4}", "wavelet is db4 here, but was sym4 in swt1d"),
        ("{word: Horz01}", "no place for Horz01"),
    ],
)
def test_a_mismatch_within_a_job_is_refused(cli, wfilter, message):
    result = run(cli, SHOTS, "swt1d", "hthresh", f"wfilter: {wfilter}", "write: out.sgy")
    assert (result.returncode, message in result.stderr) == (2, True)


def test_a_mismatch_is_noticed_in_a_file_that_keeps_no_history(cli):
    assert run(cli, SHOTS, "swt1d", "write: scales.su").returncode == 0
    uneven = cli("wfilter", "-Nscales.su", "-Oout.su", "--levels=3")
    assert uneven.returncode == 2
    assert "groups of 4, but the input has 18" in uneven.stderr
    for wrong in ("--levels=2", "--wavelet=db4"):
        assert "is not a transform by" in cli("wfilter", "-Nscales.su", "-Oout.su", wrong).stderr


@pytest.mark.parametrize("junk", [-1.0, np.nan])
def test_junk_in_the_word_is_refused(junk):
    scales = decompose(noise(2, 30), "sym4", 5)
    with pytest.raises(RunError, match=r"record 1, trace 1: Horz05 holds .* run hthresh first"):
        jobrunner.apply("wfilter", scales, {}, interval_ms=4, headers={"Horz05": junk})
