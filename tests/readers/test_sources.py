"""Folders, globs and standard input, and how the series of several files are named."""

import io
import re
import subprocess
import sys
from datetime import UTC, datetime

import pytest

import ptjax
from ptjax import InputError, InputWarning
from ptjax.errors import MissingFileError

ONE = "time,temp\n2024-01-01,1\n"


def ids(paths, **options):
    return ptjax.read(paths, **options)["unique_id"].unique(maintain_order=True).to_list()


def test_paths_tell_series_apart(write, tmp_path):
    files = [write(ONE, "a/x.csv"), write("time,p,q\n2024-01-01,1,2\n", "b/x.csv")]
    write("litter", ".DS_Store")
    for paths in (tmp_path, f"{tmp_path}/*/x.csv", f"{tmp_path}/**", files, [*files, tmp_path]):
        assert ids(paths) == ["a/x", "b/x/p", "b/x/q"]


def test_a_new_file_renames_no_series(write, tmp_path):
    write(ONE, "a/x.csv")
    assert ids(tmp_path) == ["a/x"]


def test_same_stem(write):
    assert ids([write(ONE, "x.csv"), write(ONE, "x.txt")]) == ["x.csv", "x.txt"]


def test_brackets_in_a_name_are_no_glob(write):
    assert ids(write(ONE, "run [1].csv")) == ["temp"]


def test_folder_that_links_to_itself(write, tmp_path):
    write(ONE, "x.csv")
    (tmp_path / "loop").symlink_to(tmp_path)
    assert ids(tmp_path) == ["x"]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"1\n2\n")))
    assert ptjax.read("-").rows() == [("stdin", 0, 1), ("stdin", 1, 2)]


@pytest.mark.parametrize("name", ["gone.csv", "*.csv", "", "x" * 300])
def test_missing_path(tmp_path, name):
    with pytest.raises(MissingFileError, match="Check the path"):
        ptjax.read(tmp_path / name)


def test_an_id_column_joins_overlapping_exports(write):
    files = [write("id,ds,y\na,1,1\na,2,2\n", "1.csv"), write("id,ds,y\na,2,2\na,3,3\n", "2.csv")]
    assert ids(files) == ["a"]
    assert ids(files, join_files=False) == ["1/a", "2/a"]


def test_one_id_for_two_sensors(write):
    files = [write("id,ds,y\na,1,1\n", "north.csv"), write("id,ds,y\na,1,9\n", "south.csv")]
    with pytest.warns(InputWarning, match="--join-files"):
        assert ids(files) == ["north/a", "south/a"]
    assert ids(files, join_files=True) == ["a"]


def test_wide_files_that_continue_each_other(write):
    files = [write(f"step,a,b\n{i},1,2\n{i + 1},3,4\n", f"{i}.csv") for i in (0, 2)]
    with pytest.warns(InputWarning, match="--join-files"):
        assert ids(files) == ["0/a", "0/b", "2/a", "2/b"]
    assert ids(files, join_files=True) == ["a", "b"]


@pytest.mark.parametrize("stray", [b"", b"\x89PNG\0\0\0\1" * 9, b"# Notes\nAsk Ann.\n", b"1\n2\n"])
def test_a_stray_file_is_skipped_by_name(write, tmp_path, stray):
    write(ONE, "x.csv")
    write(stray, "stray")
    with pytest.warns(InputWarning, match="Skipped .*stray"):
        assert ids(tmp_path) == ["x"]


def test_many_stray_files_give_few_warnings(write, tmp_path):
    write(ONE, "x.csv")
    for i in range(20):
        write("", f"{i:02}.csv")
    with pytest.warns(InputWarning) as caught:
        ptjax.read(tmp_path)
    assert len(caught) == 6
    assert "19.csv" in str(caught[-1].message)


def test_no_readable_file(write):
    with pytest.raises(InputError, match=r"(?s)None of the 2 files.*a\.csv.*b\.csv"):
        ptjax.read([write("", "a.csv"), write("", "b.csv")])


def test_one_file_settles_the_date_order_for_another(write):
    files = [write(f"id,time,y\na,{day}/04/2025,1\n", f"{day}.csv") for day in (12, 13)]
    with pytest.warns(InputWarning, match=r"12\.csv: read day first"):
        assert ptjax.read(files)["ds"].to_list() == [datetime(2025, 4, 12), datetime(2025, 4, 13)]


def test_files_in_different_zones(write):
    files = [write(f"time,a\n2024-01-01T0{h}:00+0{h}:00,1\n", f"{h}.csv") for h in (1, 2)]
    with pytest.warns(InputWarning, match="no time zone"):
        table = ptjax.read([*files, write(ONE)])
    assert table["ds"].to_list() == [datetime(2024, 1, 1, tzinfo=UTC)] * 3


def test_every_guess_is_reported(write):
    path = write("Log\nDate;a;note\n31.01.2024;1,5;ok\n".encode("utf-16"))
    guesses = re.sub(" {2,}", ": ", "\n".join(ptjax.Files(path).explain()))
    for expected in (
        *("encoding: utf-16", "separator: semicolon", "header: line 2", "day first"),
        *('time: column "Date"', 'columns skipped: "note"', "decimal mark: comma"),
    ):
        assert expected in guesses


def test_reading_text_imports_nothing_heavy(write):
    code = "import ptjax, sys; ptjax.read(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, write(ONE)], text=True).split()
    assert "polars" in loaded
    assert not {"jax", "fastexcel", "charset_normalizer"} & set(loaded)
