import pytest

from tests.decks.samples import deck, problems, twin

ENVELOPE = "{read: e, as: env}"
RESPONSE = "response: {envelope: env}"


@pytest.mark.parametrize(
    ("content", "steps"),
    [
        ("mute", ["read: '-'", "mute", "write: '-'"]),
        ("mute < a > b", ["read: a", "mute", "write: b"]),
        ("mute <a >! b", ["read: a", "mute", "write: b"]),
        ("mute -Na -O- | mute -N- -Ob", ["read: a", "mute", "mute", "write: b"]),
        ("mute -Na -Ob | mute -Oc", ["read: a", "mute", "write: b", "mute", "write: c"]),
        (
            "mute -Na -Ob | mute -Nb -Oc",
            ["read: a", "mute", "write: b", "read: b", "mute", "write: c"],
        ),
        ("synth cube | mute -Ob", ["synth: cube", "mute", "write: b"]),
        ("read a | mute | write b", ["read: a", "mute", "write: b"]),
        ("read < a | write > b", ["read: a", "write: b"]),
        ("mute -Na | plot b.png", ["read: a", "mute", "plot: b.png"]),
        ("write -Na -Ob.su", ["read: a", "write: b.su"]),
        ("write -Na | mute -Ob", ["read: a", "mute", "write: b"]),
        ("mute -Na | write -O- | mute -Ob", ["read: a", "mute", "mute", "write: b"]),
        ("write -Na -Ob --write.format=su", ["read: a", "write: {path: b, format: su}"]),
        ("write -Na -Ob --write.byte_order big", ["read: a", "write: {path: b, byte_order: big}"]),
        ("read -Na -Ob --read.key=cdp", ["read: {path: a, key: cdp}", "write: b"]),
        (
            "write -Na -Ob --write.map Horz01=225 --write.map=Horz02=229 "
            "--read.map='{Horz01: 233}'",
            [
                "read: {path: a, map: {Horz01: 233}}",
                "write: {path: b, map: {Horz01: 225, Horz02: 229}}",
            ],
        ),
        ("read -Na -Ob.su", ["read: a", "write: b.su"]),
        ("startjob mute -Na | startjob mute -Ob", ["read: a", "mute", "mute", "write: b"]),
        ("response -N1a -N2e -Ob", [ENVELOPE, "read: a", RESPONSE, "write: b"]),
        ("response -Na -N2e -Ob", ["response: {N: a, N2: e, O: b}"]),
        ("response -N1a -N2e -Ob", ["response: {N1: a, N2: e, O: b}"]),
        ("response --envelope=e < a > b", [ENVELOPE, "read: a", RESPONSE, "write: b"]),
        ("mute -Na | subtract a -Ob", ["read: a", "mute", "subtract: {N2: a, O: b}"]),
        ("mute -Na | response -N2e -Ob", ["read: a", "mute", "response: {N2: e, O: b}"]),
        (
            "mute -Ne | response -N1a -N2 - -Ob",
            ["read: e", "{mute: {}, as: env}", "read: a", RESPONSE, "write: b"],
        ),
        (
            "mute -Na --salvage --read.key=cdp --interval_ms 4 | mute -Ob --format=su",
            [
                "read: {path: a, salvage: true, key: cdp, interval_ms: 4}",
                "mute",
                "mute",
                "write: {path: b, format: su}",
            ],
        ),
        (
            "mute -Na --map Horz01=225 | mute -Ob --map=Horz02=229",
            [
                "read: {path: a, map: {Horz01: 225, Horz02: 229}}",
                "mute",
                "mute",
                "write: {path: b, map: {Horz01: 225, Horz02: 229}}",
            ],
        ),
    ],
)
def test_pipelines_mean_what_yaml_does(content, steps):
    assert deck(content).meaning() == twin(*steps)


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("mute -Na | mute -Nb -Oc", "would be lost"),
        ("write -Na | mute -Nb -Oc", "would be lost"),
        ("mute -Na | write - | synth -Oc", "would be lost"),
        ("write -Na --write.format=su | mute -Oc", "name a file with -O"),
        ("write -Na -Ob --format=su --write.format=usp", "twice"),
        ("/usr/usp/bin/anmo -Na", 'no program "/usr/usp/bin/anmo"'),
        ("mute -Na | synth -Oc", "would be lost"),
        ("mute -Na < b", "would not be read"),
        ("mute -Na | mute < b", "both the pipe and this file"),
        ("response -N1a -Ob", "-N2"),
        ("mute -Na | mute -Ob --salvage", "the program that reads the file"),
        ("mute -Na >& b", "mix messages"),
        ("mute -Na > b > c", "twice"),
        ("mute -Na >", "needs a file"),
        ("mute -Na |", "no program follows"),
        ("mute -Na --map Horz01=225 --map Horz01=229", "both 225 and 229"),
    ],
)
def test_wiring_that_would_lose_or_spoil_traces_is_refused(content, says):
    (problem,) = problems(content)
    assert says in problem.message


@pytest.mark.parametrize("redirection", ["> log", ">& log", ">> log", "2> log", "> log 2>&1"])
def test_a_log_file_is_told_to_be_unwritten(redirection):
    job = deck(f"mute -Na -Ob {redirection}")
    assert job.meaning() == twin("read: a", "mute", "write: b")
    assert '"log" is not written' in job.warnings[0]


def test_a_program_called_by_its_path_is_ours_with_a_warning():
    job = deck("set usp = /usr/usp/bin\n$usp/mute -Na | /opt/bin/startjob mute -Ob")
    assert job.meaning() == twin("read: a", "mute", "mute", "write: b")
    (warning,) = job.warnings
    assert '"/usr/usp/bin/mute" is not run' in warning
