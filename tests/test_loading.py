import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jobrunner.errors import JobError
from jobrunner.job.build import InvalidJobError
from jobrunner.loading import load_job, resembles_deck
from jobrunner.text import Text
from tests.decks.samples import CARDS, DECK

YAML = """\
# First breaks.
vars: {line: shots}
steps:
  - read: ${line}.sgy
    as: raw
  - mute:
      functions: [{record: 1, offsets: [0, 3000], times_ms: [50, 900]}]
  - eign: {cards: eign.crd}
  - subtract: {minus: raw}
  - write: {path: clean.sgy, map: {Horz01: 225}}
"""
TOFN = "9TOFN  50     0 900  3000     99999".ljust(75) + "    1\n"
MUTE_DECK = f"""\
a='-tm5 -A'; setenv B "b c"
mute -Na $a --map Horz01=225 | filter --corners_hz=5,10,40,50 > "$B" &
mute -N"$B" -M | response -N2a -Oc --write.format=su
-mute.crd
{TOFN}"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "eign.crd").write_text(CARDS)

    def load(content, name="job", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_job(tmp_path / name, **options)

    return load


def test_content_tells_yaml_from_deck_whatever_the_name(load):
    assert load(DECK, "a.yaml").calls[0].step.path == "shots.sgy"
    assert load(YAML, "a.csh").calls[0].step.path == "shots.sgy"
    assert load('{"steps": [{"read": "a"}]}').calls[0].step.path == "a"
    assert load("---\nsteps: [read: a]").calls[0].step.path == "a"


@pytest.mark.parametrize("content", [DECK, YAML])
def test_a_job_keeps_its_bytes_and_takes_overrides(load, tmp_path, content):
    data = content.replace("\n", "\r\n").encode("utf-16")
    job = load(data, "a.job", variables={"line": "26"})
    assert (job.file.path, job.file.content, job.folder) == ("a.job", data, tmp_path)
    assert job.calls[0].step.path == "26.sgy"
    with pytest.raises(InvalidJobError, match='did you mean "line"'):
        load(content, variables={"lines": "26"})


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (CARDS, "startjob eign -Nin.sgy -Oout.sgy -C"),
        (CARDS.lower(), "startjob eign"),
        (TOFN, "-Oout.sgy -M"),
        ("ON 1\n       0      50\n", "-D -M"),
        ("time,offset,record\n50,0,1\n", "-F -M"),
        ("# nothing\n\n", "holds no job"),
        (bytes(400) + b"\x01", "startjob info"),
    ],
)
def test_a_file_that_is_no_job_is_named_for_what_it_is(load, content, says):
    with pytest.raises(JobError, match=says):
        load(content)


def test_a_guessed_code_page_is_a_warning_where_it_matters(load):
    assert load("mute -Na # süd".encode("cp1252")).warnings == ()
    (warning,) = load("\nmute -Nsüd".encode("cp1252")).warnings
    assert 'job:2: read as Windows-1252, "mute -Nsüd"' in warning


def test_a_missing_file_and_arguments_to_yaml_are_refused(load, tmp_path):
    with pytest.raises(JobError, match="no such file"):
        load_job(tmp_path / "absent")
    with pytest.raises(JobError, match="takes no arguments"):
        load(YAML, arguments=["x"])


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("d", "anmo < a > b", True),
        ("e", "stack <cdp.usp | filt -fl5 -fh60 >out", True),
        ("f", "/usr/usp/bin/filt -fl5", True),
        ("g", "sunmo vnmo=1500 v.par <a>b", True),
        ("h.job", "anmo", True),
        ("i.job", "steps: [synth]", False),
        ("README", "Kept by\ngeophysics <help@example.com>\n| a | b |\nmute where x > 30", False),
    ],
)
def test_decks_of_programs_that_we_lack_are_still_decks(name, content, expected):
    assert resembles_deck(Text.of(name, content)) == expected


SPLINTERS = [*"\n\t \"'`\\$|&;<>(){}[]#=-:,.*!%@0919OE\0\x1a\x85é", "${", "1e999", "9" * 30, "<<"]
SPLINTERS += ["-eign.crd\n", "\nset ", "\nfor ", " --", "&a ", "*a", "null", "|\\\n", "$1"]


@st.composite
def damaged(draw, samples):
    content = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        stop = start + draw(st.sampled_from([0, 0, 1, 1, 2, 5, 40]))
        patch = draw(st.sampled_from([*SPLINTERS, "", content[start:stop] * 2]))
        content = content[:start] + patch + content[stop:]
    return content


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(damaged([DECK, MUTE_DECK, YAML]), st.just(CARDS) | damaged([CARDS]))
def test_damage_gives_a_job_or_our_error(load, tmp_path, content, cards):
    (tmp_path / "eign.crd").write_text(cards, encoding="utf-8")
    try:
        job = load(content)
    except JobError as error:
        told = str(error)
    else:
        told = str(job.meaning())
    assert told
    assert all(line.isprintable() for line in told.split("\n"))
