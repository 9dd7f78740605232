"""The page in a real browser. What it saves is run in a job."""

from pathlib import Path

import numpy as np
import pytest

import jobrunner
from jobrunner.cards.velocities import read_velocities
from jobrunner.text import decode
from tests.formats.making import segy_bytes, su_bytes
from tests.support import job_file, samples_in

pytestmark = pytest.mark.xdist_group("browser")

TRACES, SAMPLES, INTERVAL = 24, 250, 4
OFFSETS = 50 * np.arange(1, TRACES + 1)
TIMES = INTERVAL * np.arange(SAMPLES)


def shots(name="shots.sgy", samples=None, **headers):
    samples = np.ones((3, TRACES, SAMPLES)) if samples is None else samples
    words = {"offset": OFFSETS, "fldr": [[11], [12], [13]], "tracf": np.arange(1, TRACES + 1)}
    jobrunner.write(name, samples, interval_ms=INTERVAL, headers=words | headers)
    return name


def noise():
    return np.random.default_rng(0).standard_normal((3, TRACES, SAMPLES)).astype(np.float32)


def at(trace, time_ms):
    return (trace - 0.5) / TRACES, (time_ms / INTERVAL + 0.5) / SAMPLES


def on_semblance(velocity, time_ms):
    return (velocity - 1200) / (5000 - 1200), at(1, time_ms)[1], "semblance"


def run(cli, step, source="shots.sgy"):
    job = f"steps:\n  - read: {source}\n{step}\n  - write: out.sgy\n"
    done = cli(job_file(job))
    assert done.returncode == 0, done.stderr
    return samples_in("out.sgy").reshape(3, TRACES, SAMPLES)


def test_the_cursor_reads_the_sample_and_headers_through_steps_zoom_and_pan(view):
    cube = noise() * 1e-20
    hand = view(shots(samples=cube, sx=12345, scalco=-100))
    hand.press("ArrowRight")
    seen = hand.hover(*at(5, 400))
    assert (seen["trace"], seen["offset"], seen["sample"]) == (5, 250, 101)
    assert seen["amplitude"] == pytest.approx(cube[1, 4, 100], rel=0.006, abs=0)
    assert "record 2, fldr 12" in hand.text("caption")
    assert "source_x 123.45" in " ".join(hand.text("header").split())

    for _ in range(3):
        hand.page.mouse.wheel(0, -200)
    assert hand.hover(*at(5, 400))["sample"] == 101
    assert hand.hover(0.99, 0.99)["ms"] < 700
    hand.drag(at(5, 400), (0.05, 0.1))
    hand.press("w", "a", "+", "End")
    assert hand.hover(0.05, 0.1)["amplitude"] == pytest.approx(cube[2, 4, 100], rel=0.006, abs=0)
    hand.press("0")
    assert hand.hover(*at(24, 996))["sample"] == SAMPLES


def test_files_flip_in_place_with_their_difference_and_names_stay_text(view):
    before, name = noise(), "<img src=x onerror=alert(1)><!--<script>&amp;.sgy"
    after = before.copy()
    after[:, :12] = 0
    hand = view(shots(samples=before), shots(name, after))
    first = hand.picture()
    hand.press("f")
    second, half = hand.picture(), first.shape[1] // 2
    assert hand.text("caption").startswith(name)
    assert np.abs(second[:, : half - 2]).max() < 0.01
    np.testing.assert_array_equal(second[:, half + 2 :], first[:, half + 2 :])
    hand.press("d")
    removed = hand.picture()
    np.testing.assert_array_equal(removed[:, : half - 2], first[:, : half - 2])
    assert hand.hover(*at(20, 400))["amplitude"] == 0
    assert hand.page.locator("img").count() == 0


def test_a_picked_mute_gives_those_times_in_a_job(cli, view):
    hand = view(shots())
    hand.press("m")
    near, far = hand.click(*at(3, 100))["ms"], hand.click(*at(21, 460))["ms"]
    assert (near, far) == pytest.approx((100, 460), abs=2)
    hand.press("End", "c")
    hand.drag(at(21, 460), at(21, 660))
    late = hand.hover(*at(21, 660))["ms"]
    wanted = [np.interp(OFFSETS, [150, 1050], [near, end]) for end in (far, (far + late) / 2, late)]
    weights = np.clip((TIMES - np.array(wanted)[..., None]) / 10, 0, 1)

    saved, flat = hand.save(), hand.save("saveFlat")
    muted = run(cli, saved.read_text())
    np.testing.assert_array_equal(muted == 0, weights == 0)
    np.testing.assert_array_equal(run(cli, "  -" + flat.read_text().splitlines()[0][1:]), muted)
    for path in (saved, flat):
        hand.page.click("#clear")
        assert hand.load(path) == f"Loaded {path}."
        assert hand.text("text") == saved.read_text()


def test_a_bottom_mute_can_hold_on_both_sides_of_the_source(cli, view):
    offsets = OFFSETS - 600
    hand = view(shots(offset=offsets))
    hand.press("m")
    hand.page.check("#absolute")
    hand.page.check("#off")
    near = hand.click(*at(12, 300))["ms"]
    hand.click(*at(22, 500))
    hand.drag(at(2, 500), at(2, 700))
    times = np.interp(np.abs(offsets), [0, 500], [near, hand.hover(*at(2, 700))["ms"]])
    weights = np.clip(1 - (TIMES - times[:, None]) / 10, 0, 1)
    np.testing.assert_array_equal(run(cli, hand.save().read_text())[0] == 0, weights == 0)


def test_picks_are_deleted_and_undone_and_survive_a_reload(view):
    hand = view(shots())
    hand.press("m")
    for trace in (3, 10, 21):
        hand.click(*at(trace, 200))
    hand.click(*at(10, 200), button="right")
    assert "offsets: [150, 1050]" in hand.text("text")
    hand.hover(*at(3, 200))
    hand.press("Delete")
    assert "offsets: [1050]" in hand.text("text")
    hand.press("Control+z", "Control+z", "Control+Shift+z")
    kept = hand.text("text")
    assert "offsets: [150, 1050]" in kept
    hand.page.reload()
    assert hand.text("text") == kept
    other = view(shots("other.sgy"))
    other.press("m")
    assert other.text("text") == ""


@pytest.mark.parametrize("offsets", [OFFSETS, 0], ids=["offset_time", "vertices"])
def test_a_picked_region_is_where_the_steps_work(cli, view, offsets):
    cube = noise()
    hand = view(shots(samples=cube, offset=offsets))
    hand.press("r")
    for corner in [(5, 200), (20, 800), (5, 800), (20, 200)]:
        hand.click(*at(*corner))
    saved = hand.save()
    regions = saved.read_text()
    eign = "  - eign:\n      block_traces: 3\n      block_samples: 5\n      vectors: 2\n"
    traces, samples = np.nonzero((run(cli, eign + regions) != cube)[0])
    assert (traces.min() + 1, traces.max() + 1) == (5, 20)
    assert TIMES[[samples.min(), samples.max()]] == pytest.approx([200, 800], abs=INTERVAL)
    run(cli, "  - groundroll:\n" + regions)
    assert (
        "traces 5 to 20, 40% of the samples" in next(Path("runs").glob("*/GROUNDROLL*")).read_text()
    )
    hand.page.click("#clear")
    hand.load(saved)
    assert hand.text("text") == saved.read_text()


def test_picked_traces_are_killed(cli, view):
    hand = view(shots())
    hand.press("k", "ArrowRight")
    for trace in (4, 7, 9, 7):
        hand.click(*at(trace, 500))
    hand.page.check("#everywhere")
    hand.click(*at(24, 500))
    saved = hand.save()
    dead = np.argwhere(~run(cli, saved.read_text()).any(axis=2)) + 1
    assert dead.tolist() == [[1, 24], [2, 4], [2, 9], [2, 24], [3, 24]]
    hand.page.click("#clear")
    hand.load(saved)
    assert hand.text("text") == saved.read_text()


def hyperbolas():
    phase = (np.pi * 0.02 * (TIMES - np.hypot(600, 1000 * OFFSETS / 2000)[:, None])) ** 2
    gathers = np.tile((1 - 2 * phase) * np.exp(-phase), (3, 1, 1)) + 0.02 * noise()
    return shots(samples=gathers, cdp=[[10], [20], [30]])


def slow_semblance(gather, velocity, time_ms):
    window = time_ms + INTERVAL * np.arange(-5, 6)
    pairs = zip(OFFSETS, gather, strict=True)
    moved = np.array([np.interp(np.hypot(window, 1000 * x / velocity), TIMES, t) for x, t in pairs])
    return (moved.sum(axis=0) ** 2).sum() / (TRACES * (moved**2).sum())


def test_a_velocity_pick_flattens_the_gather_on_the_page_and_in_a_job(cli, view):
    hand = view(hyperbolas(), "--key", "cdp")
    hand.press("v")
    if hand.page.is_checked("#agc"):
        hand.press("a")
    gather = samples_in("shots.sgy")[:TRACES]
    for velocity in 1200 + (np.array([21, 24, 25, 27]) + 0.5) * 3800 / 120:  # middles of cells
        seen = hand.hover(*on_semblance(velocity, 600))["semblance"]
        assert seen == pytest.approx(slow_semblance(gather, velocity, 600), abs=0.01)

    hand.click(*on_semblance(2600, 600))
    ends = [at(1, 0)[0], at(24, 0)[0]]
    hand.page.mouse.move(0, 0)
    assert np.ptp(hand.peak_rows(ends)) > 0.08
    hand.drag(on_semblance(2600, 600), on_semblance(2000, 300), release=False)
    assert hand.peak_rows(ends) == pytest.approx(0.6, abs=0.012)
    hand.page.mouse.up()

    saved = hand.save()
    (function,) = read_velocities(decode(saved.read_bytes(), saved.name)).functions
    assert function.cdp == 10
    assert (*function.times_ms, *function.velocities) == pytest.approx((300, 2000), rel=0.01)
    peaks = TIMES[run(cli, f"  - nmo: {{file: {saved}}}").argmax(axis=2)]
    assert np.abs(peaks - 600).max() <= INTERVAL


def test_velocities_load_in_every_form_that_nmo_reads(view):
    hand = view(hyperbolas(), "--key", "cdp")
    hand.press("v")
    rows = "10,200,900\n10,812.5,2100\n30,400,2000\n"
    table = "# startjob velocity table 1\ncdp,time_ms,velocity\n" + rows
    for content in (
        table.encode(),
        'Line 7\r\n"Velocity (m/s)";CDP;Time (ms)\r\n2100;10;812,5\r\n;;\r\n900;10;200\r\n'
        "2000;30;400\r\n".encode("utf-16"),
        b"cdp=10,30\ntnmo=0.2,0.8125\nvnmo=900,2.1e3\ntnmo=.4 vnmo=2000\n",
        b"200 900 10\n812.5 2100 10\n-1 0 10\n400 2000 30\n-1 0 30\n",
    ):
        Path("v.txt").write_bytes(content)
        assert hand.load("v.txt") == "Loaded v.txt."
        assert hand.text("text") == table
        hand.page.click("#clear")
    hand.press("Control+z")
    for text, fault in (
        (table.replace("2100", "21OO"), "line 4 has no number in column 3"),
        (table.replace("2100", "2,100"), "line 4 has 4 cells"),
        ("cdp,time (s),velocity\n10,0.2,900\n10,0.8,2100\n", "seconds"),
        ("- kill: {traces: [3]}", "no number"),
    ):
        Path("v.txt").write_text(text)
        assert fault in hand.load("v.txt")
    assert hand.text("text") == table
    assert hand.page.input_value("#slowest") == "720"
    hand.press("Shift+ArrowRight")
    assert "cdp 30" in hand.text("caption")


def test_velans_picks_load_and_save_unchanged(cli, view):
    velan = "velan: {min_velocity: 1500, max_velocity: 3000, every: 1, picks: v.csv}"
    cli(job_file(f"steps: [read: {{path: {hyperbolas()}, key: cdp}}, {velan}]"))
    hand = view("shots.sgy", "--key", "cdp")
    hand.press("v")
    hand.load("v.csv")
    assert hand.save().read_text() == Path("v.csv").read_text()


def test_the_page_opens_on_a_full_gather_and_loading_goes_to_the_picks(view):
    cdps = np.repeat([1, 2, 3, 4], [1, 2, 12, 9])
    jobrunner.write("g.sgy", noise()[0], interval_ms=4, headers={"cdp": cdps, "offset": OFFSETS})
    hand = view("g.sgy", "--key", "cdp")
    assert "cdp 3" in hand.text("caption")
    hand.press("v")
    Path("v.csv").write_text("cdp,time_ms,velocity\n1,200,1500\n4,200,1600\n")
    hand.load("v.csv")
    assert "cdp 4" in hand.text("caption")


def test_delays_are_level_and_auxiliary_traces_do_not_set_the_scale(view):
    samples = np.zeros((TRACES, 100))
    samples[:12, 60] = samples[12:, 35] = 1
    samples[0] = 1000
    words = {"delrt": [100] * 12 + [200] * 12, "trid": [6] + [1] * 23}
    Path("chirp.sgy").write_bytes(segy_bytes(samples, **words))
    hand = view("chirp.sgy")
    assert "clipped at ±1" in hand.text("caption").split(" · ")
    assert hand.peak_rows([0.25, 0.75]) == pytest.approx(60.5 / 125, abs=0.005)
    assert hand.hover(0.75, 60.5 / 125)["ms"] == pytest.approx(340, abs=1)


def test_depth_is_read_as_depth(view):
    Path("depth.su").write_bytes(su_bytes(np.ones((4, 101)), trid=130, d1=5, f1=1000))
    hand = view("depth.su")
    hand.hover(0.5, 0.5)
    assert "1250 in depth" in hand.text("readout")
