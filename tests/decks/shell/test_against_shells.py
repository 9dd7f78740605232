"""The expansion stage gives a program the words that a real shell gives it."""

import os
import shutil
import subprocess

import pytest

from jobrunner.decks.parser import parse_deck
from jobrunner.text import Text
from tests.decks.shell.scripts import FILES, Csh, Sh, generate

ARGUMENTS = ["one", "t w o", *"3456789", "ten"]
SHOW = """#!/bin/sh
printf '%s' "$PWD"
for word do printf '[%s]' "$word"; done
echo
"""


@pytest.fixture
def compare(tmp_path, monkeypatch):
    """Reads a script, then runs it in the same folder, and returns what each showed."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "show").write_text(SHOW)
    (tmp_path / "bin" / "show").chmod(0o755)
    monkeypatch.setenv("HOME", "/home/someone")
    environment = {"PATH": f"{tmp_path}/bin:/usr/bin:/bin", "HOME": "/home/someone", "LC_ALL": "C"}

    def run(shell, script):
        if not (program := shutil.which(shell)):
            pytest.skip(f"{shell} is not installed")
        folder = tmp_path.resolve() / "work"
        shutil.rmtree(folder, ignore_errors=True)
        for name in FILES:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).touch()
        script = f"#!/bin/{shell}\n{script}\nshow $#\n"
        draft = parse_deck(Text.of("deck", script), folder, {}, ARGUMENTS, None).draft
        ours = [
            os.path.normpath(folder / values.get("folder", ""))
            + "".join(f"[{word}]" for word in values["command"][1:])
            for values in (step.given.values for step in draft.steps)
            if "stdout" not in values
        ]
        (tmp_path / "script").write_text(script)
        command = [program, *["-f"] * (shell == "tcsh"), tmp_path / "script", *ARGUMENTS]
        done = subprocess.run(
            command,
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
            timeout=60,
            check=False,
        )
        return ours, draft.problems, done

    return run


def agree(compare, shell, script):
    ours, problems, done = compare(shell, script)
    assert (done.stderr, [str(each) for each in problems]) == ("", []), script
    assert "\n".join(ours).splitlines() == done.stdout.splitlines(), script


@pytest.mark.parametrize(
    "script",
    [
        "show $10 ${10} $1$2",
        "set x y; show $1 $2 $#",
        "set -eu; set -- 'a b' c; for w; do show \"$w\"; done",
        "a=1; a=2 b=$a; export a=3 c=$a; show $a $b $c",
        "h=~/x; show ~ ~/y '~' a~ a=~/z $h ~no_such_user",
        "f=d/e.x.su; show ${f%.su} ${f%%.*} ${f##*/} ${f:-x} ${g:-x} ${g:=y} $g $f:r $f[1]",
        "show $((7 / -2)) $((-7 % 3)) $((010 + 1)) $((2 + 3 * (4 - 1))) $((1 - -1))",
        "show none*.su {a,b} [ \\*.su d/ */",
        "show 1,2,\\\n3 'two\nlines'",
        "for w do show $w; done; for a in 1 2; do for b in 3; do show $a$b; done done",
        "mkdir x -p; rm a.su -f; show * 0<b.su",
        "show a='b\\\nc'",
        "set -f; show *; set +f; show ?.su",
        "for a in 1 2; do for b in *.sgy d/*; do show $a$b; done; done; show $a",
        "cd d; show *; cd ..; cd d; show ../?.su $PWD",
    ],
)
def test_forms_of_sh(compare, script):
    agree(compare, "sh", script)


def test_braces_and_tildes_of_bash(compare):
    agree(compare, "bash", "show par=~/x")
    agree(compare, "bash", "v='{c,d}'; show {1..3} {08..11} {5..1..2} x{a,{b,c}} {a} $v {a,z}.s?")


@pytest.mark.parametrize(
    "script",
    [
        "show $10 ${1}0 $argv[10] $argv[2-3] $#argv",
        "set f; show x$f $#f",
        "set a = 1; set a = 2 b = $a; show $a $b",
        "set a = own; setenv a other; show $a; unset a; show $a",
        "setenv a other; set a = own; show $a",
        "set v = (a.b c.d/e.f); show $v:gr $v:r $v:gt $v:ge $v:gh $v:t:r",
        "set h = ~/x; show ~ ~/y '~' a~ a=~/z $h",
        "@ n = 010 + 7 - 2 - 1; @ m = -7 / 2; @ n++; @ m *= 3; show $n $m",
        "set p = '*.su'; foreach f ($p none*)\nshow $f:q\nend",
        "set noglob; show *; unset noglob; show {a,b}.su {x} {}",
        "set a = 1# a remark\nshow $a b#c\nshow $#a 'd#e' 'f\\!'",
        "set d = '~/x'; show $d \"$d\" $d/y",
        "set nonomatch; show none* ?.su; set noglob; show {a,b}",
        "set o= b; show x$o",
        "shift; show $1; set l = (a b); shift l; show $l",
    ],
)
def test_forms_of_csh(compare, script):
    agree(compare, "tcsh", script)


@pytest.mark.parametrize(
    ("shell", "script", "says"),
    [
        ("tcsh", "@ n = 2 * - 3", 'for "* 0 -"'),
        ("tcsh", "@ n = 3; @ n = $n+1", "a blank on each side"),
        ("tcsh", "setenv n 4; @ n++", "count from 0"),
        ("tcsh", 'set a = 1; show "\\$a"', "single quotes"),
        ("tcsh", "show 2>log", "as an argument"),
        ("tcsh", "set noclobber; show > a.su", "noclobber"),
        ("tcsh", "show < *.su", "several files"),
        ("bash", "a=(b c); show $a", "no arrays"),
        ("bash", "n=3; show {1..$n}", "beside braces"),
        ("bash", "show $[1+2]", "cannot hold $["),
        ("sh", "show 3>log", "no use for 3>"),
        ("sh -u", "show $nowhere", "is not set"),
    ],
)
def test_what_would_have_another_value_is_refused(tmp_path, shell, script, says):
    for name in ("a.su", "b.su"):
        (tmp_path / name).touch()
    text = Text.of("deck", f"#!/bin/{shell}\n{script}\nshow")
    (problem,) = parse_deck(text, tmp_path, {}, [], None).draft.problems
    assert says in problem.message


@pytest.mark.parametrize(("shell", "kind"), [("sh", Sh), ("tcsh", Csh)])
def test_generated_scripts(compare, shell, kind):
    for seed in range(int(os.environ.get("SHELL_SCRIPTS", "15"))):
        agree(compare, shell, generate(kind, seed))
