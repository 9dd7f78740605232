"""Loops, folders and scratch, from the deck's text to a replay."""

import json
import shutil
from pathlib import Path

import pytest

from tests.decks.samples import CARDS, SYNTH, deck, problems, twin, underlined

LINES = """\
#!/bin/csh
mkdir -p out/clean work
cd raw
foreach f (*.su)
  time mute -N$f -F -Mfirst.mute -O../work/muted.su
  eign -N../work/muted.su -O../out/clean/$f:r.sgy
  rm ../work/muted.su
end
cd ..
rmdir work
-eign.crd
"""


def tree(folder):
    paths = (path.relative_to(folder) for path in Path(folder).rglob("*"))
    return sorted(str(path) for path in paths if path.parts[0] != "runs")


@pytest.fixture
def project(cli):
    """A deck that loops over two lines, in the folder "project"."""
    Path("project/raw").mkdir(parents=True)
    for line, records in (("a", 2), ("b", 3)):
        cli("synth", f"--records={records}", "--traces=12", "--samples=120", f"-O{line}.su")
        shutil.move(f"{line}.su", "project/raw")
    Path("project/raw/first.mute").write_text("20 0 1\n60 300 1\n-1 0 1\n")
    Path("project/d.job").write_text(LINES + CARDS)
    return tree("project")


def test_a_loop_runs_archives_and_replays_with_its_inputs_gone(cli, project):
    assert cli("check", "project/d.job").returncode == 0
    assert tree("project") == project

    done = cli("project/d.job", "--run-dir", "run")
    assert done.returncode == 0, done.stderr
    made = ["out", "out/clean", "out/clean/a.sgy", "out/clean/b.sgy"]
    assert tree("project") == sorted(project + made)
    files = json.loads(Path("run/manifest.json").read_text())["files"]
    assert [file["path"] for file in files if file["role"] == "output"] == made[2:]

    cli("mute", "-Nproject/raw/b.su", "-F", "-Mproject/raw/first.mute", "-Om.su")
    Path("eign.crd").write_text(CARDS)
    cli("eign", "-Nm.su", "-Ceign.crd", "-Ob.sgy")
    assert Path("b.sgy").read_bytes() == Path("project/out/clean/b.sgy").read_bytes()

    assert cli("archive", "run", "-o", "run.zip").returncode == 0
    shutil.rmtree("project")
    replayed = cli("replay", "run.zip", "--into", "again")
    assert replayed.returncode == 0, replayed.stderr
    assert tree("again/outputs") == ["a.sgy", "b.sgy"]
    assert Path("again/outputs/b.sgy").read_bytes() == Path("b.sgy").read_bytes()


def test_a_failed_run_leaves_no_folder_and_no_file(cli, project):
    failing = "compute 'tracl = 1 / (fldr - 3)' -N$f -O../out/$f\nend"
    Path("project/d.job").write_text(LINES.replace("end", failing, 1) + CARDS)
    done = cli("project/d.job")
    assert done.returncode == 1
    assert "turn 2 of the loop on line 4 (f = b.su)" in done.stderr
    assert tree("project") == project


def test_the_converted_job_writes_the_same_bytes_and_converts_back(cli, project):
    cli("project/d.job")
    before = Path("project/out/clean/a.sgy").read_bytes()
    assert cli("convert", "project/d.job", "-o", "new/d.yaml").returncode == 0
    assert cli("convert", "new/d.yaml", "--to", "deck", "-o", "d.job").returncode == 0
    for job in ("new/d.yaml", "d.job"):
        shutil.rmtree("project/out")
        assert cli(job).returncode == 0
        assert Path("project/out/clean/a.sgy").read_bytes() == before
        assert not Path("project/work").exists()


def test_rm_deletes_nothing_that_was_there_before(cli):
    for name in ("old.su", "tmp.su", "kept/x"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("old")
    Path("d.job").write_text(f"{SYNTH} -Otmp.su\nmute -Ntmp.su -Ob.sgy\nrm -rf *.su kept gone\n")
    done = cli("d.job")
    assert done.returncode == 0
    assert [Path(name).read_text() for name in ("old.su", "tmp.su", "kept/x")] == ["old"] * 3
    assert '"old.su" is left as it is' in done.stderr
    assert '"tmp.su" is left as it is' in done.stderr
    assert "gone" not in done.stderr


def test_rm_takes_the_parents_that_mkdir_made(cli):
    Path("d.job").write_text(f"mkdir -p w/x/y\n{SYNTH} -Ow/x/y/a.su\nrm -r w/x")
    assert cli("d.job").returncode == 0
    assert tree(".") == ["d.job", "w"]


def test_rm_of_a_link_spares_what_it_leads_to(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "link").symlink_to("data")
    assert deck("synth -Odata/a.su\nrm -r link", folder=tmp_path).scratch == ()
    (problem,) = problems("rm link\nmkdir link\nsynth -Oa.su", folder=tmp_path)
    assert "through a symbolic link" in problem.message
    (problem,) = problems("rm link\nsynth -Olink/a.su", folder=tmp_path)
    assert "through a symbolic link" in problem.message


def test_csh_leaves_a_linked_folder_by_its_real_parent(tmp_path):
    (tmp_path / "deep/er").mkdir(parents=True)
    (tmp_path / "link").symlink_to("deep/er")
    job = deck("#!/bin/csh\ncd link\ncd ..\nsynth -Oa.su", folder=tmp_path)
    assert job.calls[-1].step.path == "deep/a.su"


def test_cd_to_an_absent_folder_stops_a_run_but_not_a_check_without_data(cli):
    Path("d.job").write_text(f"cd absent\n{SYNTH} -O../a.su")
    assert "cd: there is no folder" in cli("d.job").stderr
    assert tree(".") == ["d.job"]
    assert cli("check", "--no-data", "d.job").returncode == 0
    assert cli("convert", "d.job").returncode == 0


def test_a_pattern_sees_what_earlier_commands_write_and_remove(tmp_path):
    (tmp_path / "a.su").touch()
    content = "synth -Oc.su\nsynth -Ob.su\nrm c.su\nfor f in *.su; do mute -N$f -O$f.m; done"
    job = deck(content, folder=tmp_path)
    assert [c.step.path for c in job.calls if c.step.name == "read"] == ["a.su", "b.su"]
    assert job.scratch == ("c.su",)


def test_a_name_that_is_written_again_after_rm_is_kept():
    assert deck("synth -Ot\nmute -Nt -Oa\nrm t\nmute -Na -Ot").scratch == ()


def test_calls_in_a_loop_share_their_cards_and_others_have_their_own():
    other = CARDS.replace("1EIGN    3", "1EIGN    4")
    commands = "for n in 1 2\ndo\neign -Na$n -Ob$n\ndone\neign -Nc -Od\n"
    job = deck(f"{commands}-eign.crd\n{CARDS}-eign.crd\n{other}")
    assert [c.step.block_traces for c in job.calls if c.step.name == "eign"] == [3, 3, 4]


def test_an_error_names_its_turn_and_one_of_every_turn_is_told_once():
    first, second = problems("for a in 1 2; do for v in 5 x; do\nmute -Ni -tm$v -zz\ndone; done")
    assert (underlined(first), underlined(second)) == ("$v", "-zz")
    assert str(first).endswith(
        "in turn 1 of the loop on line 1 (a = 1), turn 2 of the loop on line 1 (v = x)"
    )


def test_set_picks_one_turn_and_leaves_counters_counting():
    content = "@ n = 1\nforeach f (a b)\n@ n++\nmute -N$f -tm$n\nend"
    expected = twin("read: z", "mute: {tm: 8}", "write: '-'")
    assert deck(content, f="z", n="7").meaning() == expected


def test_commands_after_exit_are_left_out_with_a_warning():
    job = deck("mute -Na -Ob\nexit\nmute -N$unset")
    assert len(job.calls) == 3
    assert "never run" in job.warnings[0]


def test_a_failing_exit_status_is_not_dropped_in_silence():
    assert "status is not passed on" in deck("mute -Na -Ob\nexit 1").warnings[0]
    assert not deck("mute -Na -Ob\nexit 0").warnings


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("for f in none*.x; do mute -N$f; done", 'no file matches "none*.x"'),
        ("for f in a; do mute -N$f", 'no "done"'),
        ("foreach f (a)\nmute -N$f\ndone", 'ends in "end"'),
        ("foreach f a b\nmute -Na\nend", 'expected "foreach NAME (WORDS)"'),
        ("mute -Na\nend", "closes no loop"),
        ("while true; do mute -Na; done", "needs a condition"),
        ("for f in a; do mute -Na; done | mute", "only send its output to a file"),
        ("mute -Na -tm$((1 / 0))", "divides by zero"),
        ("mute -Na -tm$((1.5 * 2))", "not a whole number"),
        ("mute -Na -tm$((08))", "octal"),
        ("i=1; mute -Na -tm$((++i))", 'not "++"'),
        ("mute -Na -tm$((1 < 2))", 'not "<"'),
        ("@ n = 9999999999 * 9999999999\nmute -Na -tm$n", "too large"),
        ("set v = (a b)\nmute -N$v[3]", "has no [3]"),
        ("#!/bin/csh\nset v = 'a b'\nset w = $v\nmute -Na", "only the first word"),
        ("mute -N$10", "one argument in csh"),
        ("#!/bin/sh\na=1\nset a = 2\nmute -N$a", "sh would not set a"),
        ("set -C\nmute -Na", "not -C"),
        ("IFS=,\nmute -Na", "IFS"),
        ("cd a b\nmute -Na", "one folder"),
        ("rm -i a\nmute -Na", "not -i"),
        ("mute -Na -Ob\nrm b\nmute -Nb -Oc", "line 2 has removed"),
        ("mute -Na -Ob.su\nrm b.su\nmute -N*.su -Oc", "line 2 has removed"),
        ("mute -Na -Ob\nmv b c", "under that name"),
        ("mute -Na -Ob\nls -l b", "does not work on traces"),
        ("source setup\nmute -Na", "no other script"),
    ],
)
def test_mistakes(content, says):
    (problem,) = problems(content)
    assert says in problem.message


@pytest.mark.parametrize(
    "content",
    [
        "for a in 1 2 3 4 5 6 7 8 9; do\n" * 9 + "done\n" * 9,
        "for a in 1; do\n" * 30,
        "for a in {1..2000}; do mute; done",
        "for a in {1..99}{1..99}{1..99}; do mute; done",
        "mute -tm$((" + "-" * 5000 + "1))",
    ],
    ids=len,
)
def test_limits(content):
    assert "the limit" in problems(content)[-1].message


@pytest.mark.parametrize(
    ("job", "says"),
    [
        ("mkdir d.job/x\nsynth -Oa", "is a file"),
        ("mkdir a\nsynth -Oa", "makes a folder of that name"),
        ("mkdir a\nsynth -Oa/b/c", "no folder"),
        ("scratch: [b]\nsteps: [synth, write: a]", 'no step writes "b"'),
        ("steps: [synth, write: '@run/../a']", "plain file name"),
    ],
)
def test_folders_and_scratch_that_cannot_be_are_refused(cli, job, says):
    Path("d.job").write_text(job)
    done = cli("d.job")
    assert (done.returncode, tree(".")) == (2, ["d.job"])
    assert says in done.stderr


@pytest.mark.parametrize(
    "loop",
    [
        "rm -f all.su\nfor n in 1 2; do $one_record=$n --last_record=$n >> all.su; done",
        "> all.su\nfor n in 1 2; do $one_record=$n --last_record=$n >> all.su; done",
        "for n in 1 2; do $one_record=$n --last_record=$n; done > all.su",
    ],
)
def test_turns_add_to_one_file(cli, loop):
    cli(*SYNTH.split(), "-Oa.su")
    Path("all.su").write_text("from an earlier run")
    Path("d.job").write_text(
        f"one_record='window -Na.su --first_record'\n{loop}\nwrite -Nall.su -Ocopy.su"
    )
    done = cli("d.job", "--run-dir", "run")
    assert done.returncode == 0, done.stderr
    assert Path("all.su").read_bytes() == Path("copy.su").read_bytes() == Path("a.su").read_bytes()
    cli("archive", "run", "-o", "run.zip")
    assert cli("replay", "run.zip").returncode == 0


def test_adding_to_an_older_file_warns_and_a_file_header_forbids_it(cli):
    Path("d.job").write_text(f"{SYNTH} >> a.su")
    assert "exists" not in cli("d.job").stderr
    once = Path("a.su").read_bytes()
    assert '"a.su" exists, and this adds to it' in cli("d.job").stderr
    assert Path("a.su").read_bytes() == once * 2
    Path("d.job").write_text(f"{SYNTH} >> a.sgy")
    assert "SEG-Y has a file header" in cli("d.job").stderr


def test_a_mistake_in_many_turns_is_told_for_the_first_three():
    found = problems("for n in a b c d e f; do mute -Ni -tm$n; done")
    assert len(found) == 3
    assert str(found[-1]).endswith("(n = c), and likewise in 3 more")
