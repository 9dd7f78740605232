import os
import pty
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.decks.samples import CARDS, SYNTH


@pytest.fixture
def shell(cli, startjob):
    def run(script):
        script = script.replace("startjob", shlex.join(startjob))
        return subprocess.run(["sh", "-c", script], capture_output=True, timeout=120)

    return run


@pytest.mark.parametrize("suffix", ["sgy", "su", "usp"])
def test_programs_chain_through_real_pipes(cli, shell, suffix):
    cli(*SYNTH.split(), f"-Oin.{suffix}")
    Path("eign.crd").write_text(CARDS)
    Path("a.job").write_text(f"mute -Nin.{suffix} -tm50 -A | eign -Ceign.crd -Odeck.{suffix}")
    assert cli("a.job").returncode == 0
    piped = shell(f"cat in.{suffix} | startjob mute -tm50 -A | startjob eign -Ceign.crd")
    assert piped.returncode == 0, piped.stderr
    Path("piped").write_bytes(piped.stdout)
    assert cli("diff", "piped", f"deck.{suffix}").returncode == 0
    if suffix != "usp":  # whose history has each program's read and write
        assert piped.stdout == Path(f"deck.{suffix}").read_bytes()


@pytest.mark.parametrize(("end", "flag"), [("stdin", "-Oout.su"), ("stdout", "-Nin.su")])
def test_a_terminal_is_neither_read_nor_written(cli, startjob, end, flag):
    cli(*SYNTH.split(), "-Oin.su")
    ours, theirs = pty.openpty()
    try:
        result = subprocess.run(
            [*startjob, "mute", flag],
            stderr=subprocess.PIPE,
            text=True,
            timeout=60,
            **{end: theirs},
        )
    finally:
        os.close(ours)
        os.close(theirs)
    assert result.returncode == 2
    assert "terminal" in result.stderr


def test_a_closed_pipe_ends_a_program_quietly(shell):
    result = shell("startjob synth --records=1000 | head -c 100")
    assert (len(result.stdout), result.stderr) == (100, b"")


@pytest.mark.parametrize(
    ("flags", "name"),
    [([], r"MU\.\d{5}\.\d{5}"), (["-L"], r"MUTE\.\d{3}\.\d{3}"), (["-Lmine"], "mine")],
)
def test_the_listing_goes_into_the_current_folder(cli, flags, name):
    cli(*SYNTH.split(), "-Oin.su")
    before = set(Path().iterdir())
    assert cli("mute", "-Nin.su", "--threads", "1", "-Oout.su", "--quiet", *flags).returncode == 0
    (listing,) = set(Path().iterdir()) - before - {Path("out.su")}
    assert re.fullmatch(name, listing.name)


@pytest.mark.parametrize("flag", ["-?", "-h", "-help", "--help", "-H"])
def test_help_goes_to_standard_error(cli, flag):
    result = cli("eign", flag)
    assert (result.returncode, result.stdout) == (0, "")
    assert "1EIGN" in result.stderr


def test_mute_takes_capital_h_for_hyperbolic_and_errors_quote_the_command(cli):
    result = cli("mute", "-H", "-Nin put.su", "-Oout.su", "-vm32OO")
    assert result.returncode == 2
    assert "  mute -H '-Nin put.su' -Oout.su -vm32OO\n" + " " * 36 + "^^^^\n" in result.stderr
