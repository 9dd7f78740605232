import csv
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import jobrunner
from jobrunner.listing import header_rows
from jobrunner.traces import record


def write(name, records=2, **headers):
    words = {"tracf": [1, 2, 3], "offset": [-50, 0, 1250], "source_x": 688081.0}
    words["fldr"] = np.repeat(np.arange(records) + 7, 3)
    jobrunner.write(name, np.ones((records, 3, 4)), interval_ms=4, headers=words | headers)


def test_chosen_words_line_up_under_the_names_given(cli):
    write("a.sgy", 1, source_x=688081.25)
    assert cli("headers", "a.sgy", "--words", "DstSgn,source_x", "--words=13").stdout == (
        "record  trace  DstSgn   source_x  13\n"
        "     1      1     -50  688081.25   1\n"
        "     1      2       0  688081.25   2\n"
        "     1      3    1250  688081.25   3\n"
    )


def test_by_default_it_lists_the_words_in_use_once_each(cli):
    write("a.sgy", cdp=5)
    headings = cli("headers", "a.sgy", "--csv").stdout.splitlines()[0].split(",")
    assert {"fldr", "cdp", "offset", "source_x"} <= set(headings)
    assert not {"RecNum", "DphInd", "sx", "source_y", "ns", "scalco"} & set(headings)


def test_it_takes_read_s_options_and_refuses_words_that_are_not_there(cli):
    write("a.sgy")
    assert cli("headers", "a.sgy", "--csv", "--key=none", "--words=fldr").stdout.endswith("1,6,8\n")
    for word, message in (("ofset", 'did you mean "offset"'), ("Horz01", "--map Horz01=")):
        result = cli("headers", "a.sgy", "--words", word)
        assert (result.returncode, result.stdout, message in result.stderr) == (2, "", True)


def test_a_word_that_comes_into_use_late_is_named(cli, monkeypatch):
    monkeypatch.setattr(header_rows, "FIRST_TRACES", 3)
    monkeypatch.setattr(record, "BATCH_BYTES", 800)
    write("a.sgy", 9, ep=np.arange(27) == 26)
    result = cli("headers", "a.sgy")
    assert len(result.stdout.splitlines()) == 28
    assert "later traces use ep;" in result.stderr


@pytest.mark.parametrize("name", ["a.sgy", "a.su", "a.usp"])
def test_a_table_edited_in_a_spreadsheet_goes_back_in(cli, name):
    write(name)
    before = cli("headers", name, "--csv").stdout
    headings, *rows = csv.reader(before.splitlines())
    rows[4][headings.index("source_x")] = "1234"
    edited = [";".join(row[::-1]) for row in (headings, *rows[::-1])]
    Path("t.csv").write_text("\r\n".join(edited).replace("1234", "1234,0"), "utf-8-sig")
    result = cli("lookup", "t.csv", f"-N{name}", f"-Onew-{name}")
    assert (result.returncode, "warning" in result.stderr) == (0, False)
    after = cli("headers", f"new-{name}", "--csv").stdout
    assert list(csv.reader(after.splitlines())) == [headings, *rows]


def test_real_headers_go_back_in_unchanged(cli, data):
    path = data / "field" / "f3_deep.sgy"
    Path("t.csv").write_text(cli("headers", path, "--csv").stdout)
    assert cli("lookup", "t.csv", f"-N{path}", "-Oa.sgy").returncode == 0
    for old, new in zip(jobrunner.read(path), jobrunner.read("a.sgy"), strict=True):
        np.testing.assert_array_equal(old.headers.raw, new.headers.raw)


def test_it_stops_quietly_in_a_closed_pipe(cli, startjob):
    cli("synth", "--records=20", "--traces=200", "--samples=4", "-Oa.sgy")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*startjob, "headers", "a.sgy"], **pipes) as process:
        assert process.stdout.readline().startswith(b"record")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", -signal.SIGPIPE)
