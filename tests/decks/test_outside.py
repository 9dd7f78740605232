"""Outside programs and Seismic Unix's displays in a deck."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.decks.samples import SYNTH, problems
from tests.stand_ins import write_stand_ins

SCRIPT = """\
#!/bin/sh
mkdir -p out
rm -f out/all.sgy
cd raw
for f in *.su; do
    negate < $f | halve > ../tmp.su
    emit file=../tmp.su | copy >> ../out/all.sgy
done
cd ..
for n in 1 2; do copy < tmp.su; done > out/twice
rm tmp.su
"""


@pytest.fixture
def programs(cli):
    """The option that grants the stand-ins, beside two lines in the folder "raw"."""
    Path("bin").mkdir()
    write_stand_ins(Path("bin"))
    Path("raw").mkdir()
    cli(*SYNTH.split(), "-Oraw/a.su")
    cli("gain", "--factor=3", "-Nraw/a.su", "-Oraw/b.su")
    return "--programs", Path("bin").absolute()


def outputs(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_script_writes_what_sh_does_and_converts_and_replays(cli, programs):
    Path("d.sh").write_text(SCRIPT)
    search = {"PATH": f"{programs[1]}:{os.defpath}"}
    subprocess.run(["sh", "d.sh"], env=search, check=True, timeout=60)
    expected = outputs()

    assert cli("convert", "d.sh", "-o", "new/d.yaml", *programs).returncode == 0
    assert cli("convert", "new/d.yaml", "--to", "deck", "-o", "back.job").returncode == 0
    for job in ("back.job", "new/d.yaml", "d.sh"):
        shutil.rmtree("out")
        done = cli(job, *programs, "--run-dir", f"run-{Path(job).suffix}")
        assert done.returncode == 0, done.stderr
        assert outputs() == expected
        assert not Path("tmp.su").exists()

    assert cli("archive", "run-.sh", "-o", "run.zip").returncode == 0
    shutil.rmtree("raw")
    replayed = cli("replay", "run.zip", "--into", "again", *programs)
    assert replayed.returncode == 0, replayed.stderr
    assert sorted(outputs("again/outputs").values()) == sorted(expected.values())


def test_a_step_wins_unless_program_says_otherwise(cli, programs):
    shutil.copy("bin/negate", "bin/gain")
    Path("d.job").write_text("gain --factor=3 < raw/a.su | program gain | negate > c.su")
    assert cli("d.job", *programs).returncode == 0
    assert Path("c.su").read_bytes() == Path("raw/b.su").read_bytes()


def test_displays_become_plots_in_the_run_folder(cli, programs):
    no_interval = bytearray(Path("raw/a.su").read_bytes())
    no_interval[116::720] = no_interval[117::720] = bytes(24)
    Path("spectra.su").write_bytes(no_interval)
    Path("d.job").write_text(
        "#!/bin/sh\n"
        'copy < raw/a.su | suximage perc=90 title="All shots" xbox=$UNSET &\n'
        "cat spectra.* | supswigp > a.eps\npause\n"
    )
    done = cli("d.job", *programs, "--run-dir", "run")
    assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in Path("run").glob("*.png")) == [
        "01-suximage.png",
        "02-supswigp.png",
    ]
    assert "4 ms is assumed" in done.stderr
    assert '"a.eps" is not written' in done.stderr
    assert not Path("a.eps").exists()
    assert "suximage is not run" in next(Path("run").glob("STARTJOB*")).read_text()
    assert cli("archive", "run", "-o", "run.zip").returncode == 0
    assert cli("replay", "run.zip", *programs).returncode == 0


def test_a_missing_program_names_the_option():
    first, second = problems("sugain < a | sufilter > b\nmute -Nb -Oc")
    assert "--programs" in first.message
    assert (first.program, second.program) == ("sugain", "sufilter")


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("copy < raw/a.su | copy < raw/b.su > c.su", "both the pipe and a file"),
        ("copy < raw/a.su > c.su | copy > d.su", "the pipe is empty"),
        ("copy < raw/a.su > c.su | mute -Od.su", "the pipe is empty"),
        ("copy < raw/a.su | mute -Nraw/b.su -Od.su", "would be lost"),
        ("copy < raw/a.su >& c.su", "mix messages"),
        ("copy < raw/a.su > raw/a.su", "never replaces what it reads"),
        ("#!/bin/csh\nemit none*.su > c.su", "no file matches"),
        ("program", "command must be given"),
    ],
)
def test_mistakes(cli, programs, content, says):
    Path("d.job").write_text(content)
    done = cli("d.job", *programs)
    assert done.returncode == 2
    assert says in done.stderr


def test_a_folder_s_summary_tells_which_decks_need_which_programs(cli, programs, monkeypatch):
    Path("old").mkdir()
    Path("usp").mkdir()
    shutil.copy("bin/copy", "usp/anmo")
    decks = {"a": "mute -Na -Ob", "b": "halve < a > b", "c": "anmo -Na | halve > b", "d": "xx -Na"}
    for name, content in decks.items():
        Path(f"old/{name}.job").write_text(content)
    monkeypatch.setenv("PATH", str(programs[1]))
    done = cli("convert", "old", "-o", "new", "--programs", "usp=usp")
    here = Path().resolve()
    assert done.stdout.endswith(
        "Would run with no outside program: 1\n  old/a.job\n"
        f"Would run with --programs {here}/bin: 1\n  old/b.job\n"
        f"Would run with --programs usp={here}/usp --programs {here}/bin: 1\n  old/c.job\n"
        "Would not run without programs that were not found: 1\n  old/d.job  xx\n"
        "Programs that startjob lacks, by the number of decks that need each:\n     1  xx\n"
    )


def test_a_program_that_is_not_here_converts_with_a_note_unless_it_may_be_a_step(cli):
    Path("d.job").write_text("dmofast -Na | mute -Ob")
    done = cli("convert", "d.job")
    assert 'command: "dmofast -Na"' in done.stdout
    assert 'd.job:1:1: "dmofast" is no step' in done.stderr
    Path("d.job").write_text("mutee -Na -Ob")
    assert 'did you mean "mute"?' in cli("convert", "d.job").stderr
    Path("d.job").write_text("program mutee -Na -Ob")
    assert cli("convert", "d.job").returncode == 0


def test_a_missing_input_of_the_first_program_is_found_before_the_run(cli, programs):
    Path("d.job").write_text("copy < absent.su > b.su")
    done = cli("check", "d.job", *programs)
    assert done.returncode == 2
    assert 'cannot read "absent.su"' in done.stderr


def test_program_on_its_own_is_a_filter(startjob, programs):
    command = [*startjob, "program", "copy", *programs]
    traces = Path("raw/a.su").read_bytes()
    assert subprocess.run(command, input=traces, capture_output=True, check=True).stdout == traces


@pytest.mark.parametrize(
    ("content", "status"),
    [
        ("#!/bin/sh\ncopy < raw/a.su x=$nowhere > c.su", 0),
        ("#!/bin/sh\nset -u\ncopy < raw/a.su x=$nowhere > c.su", 2),
        ("#!/bin/sh\ncopy < raw/a.su x=$PATH > c.su", 2),
        ("#!/bin/sh\ncopy < raw/a.su > c$nowhere.su", 2),
        ("#!/bin/csh\ncopy < raw/a.su x=$nowhere > c.su", 2),
    ],
)
def test_an_unset_variable_is_empty_only_where_sh_would_pass_it_so(cli, programs, content, status):
    Path("d.job").write_text(content)
    done = cli("check", "d.job", *programs)
    assert done.returncode == status
    assert "is not set" in done.stdout + done.stderr


def test_rm_takes_away_what_a_program_wrote_by_itself_but_nothing_older(cli, programs):
    Path("d.job").write_text(
        "mkdir w\ncd w\nfor f in a b; do keep out=t.su < ../raw/$f.su\n"
        "mute -Nt.su -O../$f.su; rm t.su; done\ncd ..; rmdir w"
    )
    done = cli("d.job", *programs, "--run-dir", "run")
    assert done.returncode == 0, done.stderr
    assert Path("a.su").read_bytes() != Path("b.su").read_bytes()
    assert not Path("w").exists()
    assert cli("archive", "run", "-o", "run.zip").returncode == 0
    replayed = cli("replay", "run.zip", *programs)
    assert replayed.returncode == 0, replayed.stderr

    Path("d.job").write_text("emit file=a.su > c.su\nrm a.su")
    assert '"a.su" is left as it is' in cli("d.job", *programs).stderr
    assert Path("a.su").exists()
