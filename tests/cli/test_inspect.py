import re

import pytest

from ptjax import Naive


@pytest.fixture
def export(tmp_path):
    rows = ["13/01/2025 00:00;;1", "13/01/2025 01:00;1,5;-999", "13/01/2025 04:00;2,5;2"]
    (tmp_path / "hall.csv").write_text("\n".join(["Hall 2", "Zeit;a;b", *rows]))
    return "hall.csv"


def test_each_guess_comes_with_its_option(ptjax, export):
    run = ptjax("inspect", export)
    assert run.code == 0
    for line in [
        r"  header +line 2  \[--header, --no-header\]",
        r"  date order +day first in .*  \[--day-first, --month-first\]",
        r'  time +column "Zeit"  \[--time-col\]',
        r"  decimal mark +comma  \[--decimal\]",
        r"! missing +-999 looks like a mark for missing.*--missing -999.*",
    ]:
        assert re.search(f"^{line}$", run.err, re.MULTILINE), line


def test_steps_seasons_and_gaps(ptjax, export, monkeypatch):
    monkeypatch.setattr("ptjax.fleet.describe.default_model", lambda step: Naive(24))
    assert ptjax("inspect", export, "--missing", -999).out.splitlines() == [
        "unique_id,step,season,first,last,samples,missing,gaps,longest_gap,min,max",
        "a,1h,24,2025-01-13 00:00:00,2025-01-13 04:00:00,2,3,2,2,1.5,2.5",
        "b,1h,24,2025-01-13 00:00:00,2025-01-13 04:00:00,2,3,1,3,1.0,2.0",
    ]


def test_a_terminal_gets_the_span(terminal, export):
    heading = "2 series at a step of 1h, from 2025-01-13 00:00:00 to 2025-01-13 04:00:00"
    assert heading in terminal("inspect", export).out


def test_files_read_alike_are_told_once_and_doubts_come_first(ptjax, tmp_path):
    for number in range(30):
        (tmp_path / f"{number:02}.csv").write_text("time,a\n1,5\n2,6\n")
    (tmp_path / "notes.txt").write_text("no data here")
    told = ptjax("inspect", ".").err
    assert told.startswith("notes.txt\n! skipped")
    assert "\n00.csv and 29 more files\n" in told


def test_guesses_are_shown_even_if_the_rows_fit_no_grid(ptjax, tmp_path):
    stamps = ["1970-01-01 00:00:00", *(f"2025-01-01 00:00:0{second}" for second in range(9))]
    (tmp_path / "a.csv").write_text("time,a\n" + "".join(f"{stamp},1\n" for stamp in stamps))
    run = ptjax("inspect", "a.csv")
    assert run.code == 2
    assert re.search(r"ISO 8601.*Error: .*1970", run.err, re.DOTALL)
