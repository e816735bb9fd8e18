"""Columns that are named as covariates, and files of their coming values."""

import io
import json
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import ptjax
from ptjax import Files, InputError, InputWarning, memory

TIMES = [datetime(2025, 1, 13) + timedelta(hours=n) for n in range(40)]
NAMES = ["temp", "open"]
# The last 15 hours have only the coming values.
LONG = pl.DataFrame(
    [
        (meter, time, n * 7 % 5 + k + 0.5 if n < 25 else None, n / 4 - k, n % 3 == 0)
        for n, time in enumerate(TIMES)
        for k, meter in enumerate("ab")
    ],
    ["meter", "time", "load", *NAMES],
    orient="row",
)
EXPECTED = LONG.rename({"meter": "unique_id", "time": "ds", "load": "y"}).cast({"open": float})
T0, T1 = "2025-01-13 00:00", "2025-01-13 01:00"


@pytest.mark.parametrize("form", ["csv", "parquet", "ipc", "excel", "json", "ndjson"])
def test_every_table_carries_covariates_and_keeps_the_coming_rows(read, form):
    getattr(LONG, f"write_{form}")(buffer := io.BytesIO())
    assert read(buffer.getvalue(), covariates=NAMES).equals(EXPECTED)


def test_rows_on_disk_and_slices_of_parquet_carry_them(tmp_path, monkeypatch):
    LONG[:20].write_csv(tmp_path / "1.csv")
    LONG[20:].select("open", pl.exclude("open")).write_parquet(tmp_path / "2.parquet")
    monkeypatch.setattr(memory, "room", lambda: 60 * memory.ROW_BYTES)
    monkeypatch.setattr(memory, "partition_bytes", lambda: 60 * memory.ROW_BYTES)
    files = Files(tmp_path, covariates=NAMES)
    assert not isinstance(files._read(), pl.DataFrame)
    assert files.select(["a", "b"]).sort("ds", "unique_id").equals(EXPECTED)


def test_the_series_of_a_wide_row_share_them_under_the_names_that_were_passed(read):
    table = read(f"time,m1,Air Temp,m2\n{T0},1,-3,2\n{T1},,-4,\n", covariates="air_temp")
    rows = [("m1", 1, -3), ("m1", None, -4), ("m2", 2, -3), ("m2", None, -4)]
    assert table.select("unique_id", "y", "air_temp").rows() == rows


@pytest.mark.parametrize(
    ("text", "options", "y", "x"),
    [
        (f"time;y;x\n{T0};1.234;2,5\n{T1};2;-999\n", {"missing": -999}, [1234, 2], [2.5, None]),
        (f"time;y;x\n{T0};1,5;1,234\n{T1};2;n/a\n", {}, [1.5, 2], [1.234, None]),
        (f"time,y,x\n{T0},1,Yes\n{T1},0,no\n", {"missing": 0}, [1, None], [1, 0]),
        (f"time,y,x\n{T0},1,\n{T1},2,\n", {}, [1, 2], [None, None]),
        (f"id,time,load,x\na,{T0},,5\na,{T1},,6\n", {}, [None, None], [5, 6]),
        ("y,x\n1,5\n2,6\n,7\n", {}, [1, 2, None], [5, 6, 7]),
        (
            f"time,y,x,note\n{T0},1,5,\n{T1},2,6,\n2025-01-13 02:00,,7,forecast\n",
            {},
            [1, 2, None],
            [5, 6, 7],
        ),
        ("date,x,00:00,12:00\n2025-01-13,5,1,2\n", {}, [1, 2], [5, 5]),
    ],
)
def test_spellings_and_layouts(read, text, options, y, x):
    table = read(text, covariates="x", **options)
    assert (table["y"].to_list(), table["x"].to_list()) == (y, x)


def test_a_stray_word_among_booleans_is_missing(read):
    with pytest.warns(InputWarning, match='line 4: "soon" is not a number'):
        table = read("y,x\n1,yes\n2,no\n3,soon\n4,no\n", covariates="x")
    assert table["x"].to_list() == [1, 0, None, 0]


def test_a_covariate_has_no_other_role_and_moves_no_column_number(read):
    table = read("step,sensor,flow\n1,7,0.5\n2,7,0.7\n", covariates=["step", "sensor"])
    assert table.rows() == [("flow", 0, 0.5, 1, 7), ("flow", 1, 0.7, 2, 7)]
    table = read(f"{T0},5,1,2\n{T1},6,3,4\n", covariates="2", target_col="3")
    assert table.select("y", "2").rows() == [(1, 5), (3, 6)]
    with pytest.raises(InputError, match="covariates has 'flow'"):
        read("flow\n1\n", covariates="flow", target_col="flow")


@pytest.mark.parametrize(
    ("name", "fault"), [("wind", 'no single column is called "wind"'), ("sky", 'such as "rain"')]
)
def test_an_absent_or_text_covariate_is_an_error_even_among_several_files(write, name, fault):
    good = write(f"meter,time,y,wind,sky\na,{T0},1,2,3\n", "1.csv")
    bad = write(f"meter,time,y,sky\nb,{T1},1,rain\nb,{T0},1,sun\n", "2.csv")
    lack = f'"b" lacks that covariate from {T0}.*'
    lack += "as numbers" if "such as" in fault else '"meter", "time", "y", "sky"'
    with pytest.raises(InputError, match=f"2.csv: .*{fault}.*{lack}") as caught:
        ptjax.read([good, bad], covariates=name)
    assert (caught.value.path, caught.value.series) == (str(bad), ("b",))


def test_formats_without_columns_lack_them(read):
    np.save(array := io.BytesIO(), np.ones(3))
    for content in (array.getvalue(), "air,room=a rh=1 1736726400\nair,room=a rh=2 1736730000\n"):
        with pytest.raises(InputError, match='this format has no column "value"'):
            read(content, covariates="value")


def later(path, first, **options):
    """Return `Files` with the options that a fleet saves from `first`."""
    first._read()
    files = Files(path, **options)
    files._use(files._options.with_saved(json.loads(json.dumps(first._options.given())), None))
    return files


def test_a_later_file_of_only_coming_rows_keeps_the_layout(write):
    first = Files(write(LONG.write_csv()))
    first._read()  # as four series, which must be forgotten
    first._use(replace(first._options, covariates=NAMES))
    files = later(write(LONG[-1:].write_csv(), "later.csv"), first)
    assert pl.concat(files._batches()).equals(EXPECTED[-1:])


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("valid,temp\n{0},1.5\n{1},2\n", None),
        ("station,valid,sky,run_id,temp\nMUC,{0},sun,7,1.5\nMUC,{1},sun,8,2\n", None),
        ('{{"latitude": 48, "hourly": {{"time": ["{0}", "{1}"], "temp": [1.5, 2]}}}}', None),
        ("at,box,load,temp\n{0},7,,1.5\n{1},8,,2\n", ["7", "8"]),
        ("sensor,ds,temp\n7,{0},1.5\n7,{1},2\n", ["7", "7"]),
    ],
)
def test_coming_values_need_only_a_time_and_the_covariates(write, text, ids):
    roles = {"id_col": "box", "time_col": "at", "target_col": "load", "covariates": "temp"}
    spelling = {"decimal": ",", "time_format": "%d.%m.%Y %H.%M", "time_zone": "Europe/Berlin"}
    first = Files(write("at;box;load;temp\n12.01.2025 23.00;7;1,5;2,5\n"), **roles, **spelling)
    coming = later(write(text.format(T0, T1), "weather.txt"), first)._future()
    expected = {"ds": pl.Series(TIMES[:2]).dt.replace_time_zone("Europe/Berlin"), "temp": [1.5, 2]}
    assert coming.equals(pl.DataFrame(({"unique_id": ids} if ids else {}) | expected))


def test_coming_values_follow_the_day_order_and_the_ids_of_the_history(write):
    first = Files(write("meter,date,gas,power,temp\na,31/01/2025,1,2,3\n"), covariates="temp")
    for date, day in [("01/02/2025", 1), ("02/13/2025", 13)]:
        coming = later(write(f"meter,date,temp\na,{date},4\n", "next.csv"), first)._future()
        assert coming.rows() == [(i, datetime(2025, 2, day), 4) for i in ("a/gas", "a/power")]


@pytest.mark.parametrize(
    ("text", "fault"),
    [("temp,wind\n1,2\n3,4\n", "found no times"), (f"time,wind\n{T0},1\n", f"from {T0}")],
)
def test_coming_values_without_a_time_or_a_covariate(write, text, fault):
    with pytest.raises(InputError, match=fault):
        Files(write(text), covariates="temp")._future()
