import pytest

from jobrunner.decks.commands import MissingProgram
from tests.decks.samples import deck, problems, twin, underlined


@pytest.mark.parametrize(
    "content",
    [
        "mute -Na.su -tm50 | mute -Ob",
        "# note\n\nmute -Na.su -tm50|mute -Ob  # it's done\n",
        "mute -Na.su \\\n  -tm50 |\\\nmute -Ob",
        "mute -Na.su \\   \n  -tm50 | \\ # why\nmute -Ob",
        "mute -Na.su \\\n# -vm1 \\\n -tm50 |\n\n# note\nmute -Ob",
        "mute '-Na.su' -tm\"5\"0 | mute -O\\b &\nwait\nexit 0",
        'mute -N"a.\\\nsu" -tm50 | mute -Ob',
        "set a = a\nset t=50\nmute -N$a.su -tm${t} | mute -Ob",
        "set a = a t =50 o= b; mute -N$a.su -tm$t | mute -O$o",
        "setenv A a\nexport T=50\nmute -N$A.su -tm$T | mute -Ob",
        "set -e\nset noclobber\na=a x=\nf=$a$x.su && mute -N$f -tm50 $x | mute -Ob",
        "set flags = '-Na.su  -tm50'\nmute $flags | mute -Ob",
        "set flags = ( -Na.su -tm 50 )\nmute $flags | mute -Ob",
        "set f = a.su\nset g = $f\nset f = b\nmute -N$g -tm50 | mute -O$f",
        "set p = mute\n$p -Na.su -tm50 | $p -Ob",
    ],
)
def test_shell_forms(content):
    assert deck(content).meaning() == twin("read: a.su", "mute: {tm: 50}", "mute", "write: b")


@pytest.mark.parametrize(
    ("written", "path"),
    [('"$a"', "x y"), ("'$a'", "$a"), ("\\$a", "$a"), ('"\\$a\\b"', "$a\\b"), ("a#b", "a#b"),
     ("'a|b;`c`'", "a|b;`c`"), ("a\\ b", "a b"), ("a$", "a$")],
)  # fmt: skip
def test_quotes(written, path):
    assert deck(f"a='x y'\nmute -N{written}").calls[0].step.path == path


def test_arguments_overrides_and_echo():
    content = 'set t = 1\nset t = 2\necho "from $1:" $t\nmute -N$1 -O$argv[2] -tm$t -vm$v'
    job = deck(content, "a", "b", t="7", v="9")
    assert job.meaning() == twin("read: a", "mute: {tm: 7, vm: 9}", "write: b")
    assert job.echoes == ("from a: 7",)


def test_the_environment_is_not_read(monkeypatch):
    monkeypatch.setenv("DATA", "/data")
    (problem,) = problems("mute -N$DATA/a")
    assert "--set DATA=VALUE" in problem.message


def test_what_is_given_and_not_used_is_an_error():
    (problem,) = problems("set line = a\nmute -N$line", lin="b")
    assert 'did you mean "line"' in problem.message
    (problem,) = problems("mute -Na", "other.job")
    assert "no $1" in problem.message


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("set line = a\nmute -N$lin", 'did you mean "line"'),
        ("mute -N$1", "arguments"),
        ("set a = b\nmute -N$a:u", "not :u"),
        ("a=b\nmute -N${a/b/c}", "not ${a/b/c}"),
        ("mute -Na$$", "not $$"),
        ("mute -N'a", "never closed"),
        ("mute -N\u201ca\u201d", "word processor"),
        ("mute -Na -Ob\n-tm50", "end the line above with \\"),
        ("mute -Na -Ob\n1EIGN    3", "in no block"),
        ("echo 1EIGN > cards\nmute -Na", "only a program can take >"),
        ("a=b mute -Na", "expected name = value"),
        ("set a = b", "calls no program"),
        ("mut -Na", 'did you mean "mute"'),
    ],
)
def test_mistakes(content, says):
    (problem,) = problems(content)
    assert says in problem.message


def test_everything_that_needs_a_shell_is_listed_once_with_its_line():
    found = problems(
        "set day = `date`\n"
        "foreach f (a b)\n"
        "  mute -N$f | anmo -O$f.$day\n"
        "end\n"
        "for g in $(ls); do filt -N$g; done\n"
        "if ( -e a ) then\n"
        "  exit 1\n"
        "endif\n"
        "cat << EOF\n"
        "not commands\n"
        "EOF\n"
        "mute -Na -vm0\n"
    )
    assert [(problem.place.line, underlined(problem)) for problem in found] == [
        (1, "`date`"), (3, "anmo"), (5, "$(ls)"), (5, "filt"),
        (6, "if"), (9, "cat"), (9, "<<"), (12, "0"),
    ]  # fmt: skip
    assert [p.program for p in found if isinstance(p, MissingProgram)] == ["anmo", "filt"]


@pytest.mark.parametrize(
    "content",
    [
        "a=x\n" + "a=$a$a\n" * 80,
        "mute |" * 2000,
        "echo" + " x" * 100_001,
        "echo " + "x" * 100_001,
        "\n" * 200_001,
        "echo" + " $unset" * 2000,
        "mute --map " + "a=1," * 300,
    ],
    ids=len,
)
def test_limits(content):
    assert "the limit" in problems(content)[-1].message
