import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.decks.samples import CARDS, DECK, SYNTH

flags = st.lists(
    st.sampled_from(["-tm37.5", "-vm 900", "-A", "-H", "-nramp0", "-ns3"]), unique=True
)


@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(flags, st.sampled_from(["", "| gain --agc_ms=60", "| stat3d -apheight4"]))
def test_deck_to_yaml_to_deck_runs_to_the_same_bytes(cli, flags, more):
    Path("a.job").write_text(
        f"set o = out\n{SYNTH} -Oin.su\nmute -Nin.su {' '.join(flags)} {more} | eign -O$o.su\n"
        f"-eign.crd\n{CARDS}"
    )
    assert cli("convert", "a.job", "-o", "new/b.yaml").returncode == 0
    assert cli("convert", "new/b.yaml", "--to", "deck", "-o", "new/old/c.job").returncode == 0
    outputs = []
    for job in ("a.job", "new/b.yaml", "new/old/c.job"):
        assert cli(job).returncode == 0
        outputs.append(Path("out.su").read_bytes())
        Path("out.su").unlink()
    assert outputs[0] == outputs[1] == outputs[2]


def test_the_migration_guide_shows_what_convert_writes(cli):
    page = (Path(__file__).parents[3] / "docs" / "migration.md").read_text(encoding="utf-8")
    Path("line25.job").write_text(re.search(r"```text\n(.*?)```", page, re.DOTALL)[1])
    assert f"```yaml\n{cli('convert', 'line25.job').stdout}```" in page


def test_without_an_output_the_job_is_printed(cli):
    Path("a.job").write_text(DECK)
    assert "  - read: ${line}.sgy\n" in cli("convert", "a.job").stdout


@pytest.mark.parametrize("output", ["a.job", "link", "eign.crd", "in.sgy"])
def test_no_input_is_overwritten(cli, output):
    files = {"a.job": "eign -Nin.sgy -Ob -Ceign.crd", "eign.crd": CARDS, "in.sgy": "traces"}
    for name, content in files.items():
        Path(name).write_text(content)
    Path("link").symlink_to("a.job")
    assert cli("convert", "a.job", "-o", output).returncode == 2
    assert {name: Path(name).read_text() for name in files} == files


def test_a_refused_deck_leaves_an_older_result(cli):
    Path("a.job").write_text("mute -vm0")
    Path("a.yaml").write_text("old")
    assert cli("convert", "a.job", "-o", "a.yaml").returncode == 2
    assert Path("a.yaml").read_text() == "old"


def test_a_folder_goes_past_failures_and_ends_with_a_table(cli):
    Path("old/sub").mkdir(parents=True)
    for name, content in {
        "a.job": "anmo -Na | filt | filt -Ob",
        "b.job": "filt -Na -Ob",
        "line.1": DECK,
        "line.2": DECK,
        "sub/c": DECK,
        "eign.crd": CARDS,
        "README": "These are the decks of 1994.",
        "shots.sgy": "\0\0\1",
    }.items():
        Path("old", name).write_text(content)
    result = cli("convert", "old", "-o", "new")
    assert result.returncode == 1
    assert result.stdout == (
        "Converted: 3\n"
        "  old/line.1  new/line.1.yaml\n"
        "  old/line.2  new/line.2.yaml\n"
        "  old/sub/c   new/sub/c.yaml\n"
        "Failed: 2\n"
        '  old/a.job   a.job:1: startjob has no program "filt" (and 1 more)\n'
        '  old/b.job   b.job:1: startjob has no program "filt"\n'
        "Other files, left alone: 3 (README, eign.crd, shots.sgy)\n"
        "Programs that startjob lacks, by the number of decks that need each:\n"
        "     2  filt\n"
    )
    assert "read: ../../old/sub/${line}.sgy" in Path("new/sub/c.yaml").read_text()


def test_converting_a_folder_in_place_spares_an_edited_job(cli):
    Path("a.job").write_text(DECK)
    assert [cli("convert", ".", "-o", ".").returncode for _ in range(2)] == [0, 0]
    Path("a.yaml").write_text("steps: [edited]")
    assert cli("convert", ".", "-o", ".").returncode == 1
    assert Path("a.yaml").read_text() == "steps: [edited]"


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("../arc/v.sgy", "../arc/v.sgy"),
        ("./a/../v.sgy", "../old/v.sgy"),
        ("../new/v.sgy", "v.sgy"),
        ("../new/-", "./-"),
        ("../arc/$d/../v.sgy", "../arc/${d}/../v.sgy"),
        ("link/../v.sgy", "../old/link/../v.sgy"),
    ],
)
def test_moved_paths_are_as_short_as_links_and_variables_allow(cli, path, expected):
    Path("old").mkdir()
    Path("old/link").symlink_to("../far/away")
    Path("old/a.job").write_text(f"set d = x\nmute -N{path} -O/b")
    assert cli("convert", "old/a.job", "-o", "new/a.yaml").returncode == 0
    assert f"- read: {expected}\n" in Path("new/a.yaml").read_text()
    assert cli("convert", "new/a.yaml", "--to", "deck", "-o", "old/b.job").returncode == 0
    assert "/new/../" not in Path("old/b.job").read_text()
