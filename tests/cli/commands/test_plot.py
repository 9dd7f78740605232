from pathlib import Path

import numpy as np

import jobrunner
from jobrunner.formats.reading.decoding import BlockDecoder
from tests.plots.pixels import pixels


def test_it_takes_reads_options_and_leaves_only_the_picture(cli):
    samples = np.ones((4, 3, 20)) * np.reshape([1, 1, -1, -1], (4, 1, 1))
    jobrunner.write("line.sgy", samples, interval_ms=4)
    done = cli("plot", "line.sgy", "-o", "line.png", "--key", "none")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert pixels(Path("line.png").read_bytes())[500, [200, 900], 0].tolist() == [0, 255]
    assert sorted(path.name for path in Path().iterdir()) == ["line.png", "line.sgy"]


def test_it_stops_reading_after_the_record(cli, monkeypatch):
    jobrunner.write("shots.sgy", np.ones((80, 50, 1000)), interval_ms=4)
    decoded, decode = [], BlockDecoder.decode

    def counted(self, block, log):
        decoded.append(len(block.rows))
        return decode(self, block, log)

    monkeypatch.setattr(BlockDecoder, "decode", counted)
    assert cli("plot", "shots.sgy", "-o", "shot.png", "--record", 2).returncode == 0
    assert 100 < sum(decoded) < 2000


def test_refusals(cli):
    jobrunner.write("shot", np.ones((12, 20)), interval_ms=4, format="segy")
    for arguments, message in (
        (["-o", "shot"], "never replaces what it reads"),
        (["-o", "a.png", "--style", "wigle"], 'did you mean "wiggle"'),
        (["-o", "a.png", "--record", "x"], "must be a whole number"),
    ):
        done = cli("plot", "shot", *arguments)
        assert done.returncode == 2
        assert message in done.stderr


def test_a_raw_shot_shows_down_to_its_late_times(cli, data):
    def late_contrast(*options):
        cli("plot", data / "field" / "oz08.su", "-o", "shot.png", *options)
        return pixels(Path("shot.png").read_bytes())[1400:1700, 200:2100].std()

    assert late_contrast() > 20 > 2 > late_contrast("--gain", "none")
