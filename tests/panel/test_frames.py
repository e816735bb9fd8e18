"""What goes in comes out: the library, and the types of ids and times."""

from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ptjax import Forecaster, InputError, InputWarning, Naive
from ptjax.panel.panel import read_panel

IDS = ["T2", "T2", "T11", "T11", "T1", "T1"]
TABLE = {"unique_id": IDS, "ds": [1, 2] * 3, "y": [1.0, 2, 3, 4, 5, 6]}
LIBRARIES = [pd.DataFrame, pl.DataFrame, pa.table]


def predict(df, **columns):
    return Forecaster(Naive()).fit(df, **columns).predict(1)


def dtype(df, name):
    return df[name].type if isinstance(df, pa.Table) else df[name].dtype


def values(df, name):
    return df[name].to_pylist() if isinstance(df, pa.Table) else df[name].to_list()


@pytest.mark.parametrize(
    ("library", "ids"),
    [
        (pd.DataFrame, pd.Series(IDS, dtype=object)),
        (pd.DataFrame, pd.Series(IDS, dtype="string")),
        (pd.DataFrame, pd.Series(IDS, dtype=pd.ArrowDtype(pa.string()))),
        (pd.DataFrame, pd.Categorical(IDS, ["unused", "T2", "T1", "T11"])),
        (pd.DataFrame, pd.Series([7, 7, "007", "007", 1.5, 1.5], dtype=object)),
        (pd.DataFrame, np.array([2, 2, 11, 11, 1, 1], np.uint8)),
        (pl.DataFrame, pl.Series(["007", "007", "7", "7", "", ""])),
        (pl.DataFrame, pl.Series(IDS, dtype=pl.Categorical)),
        (pl.DataFrame, pl.Series(IDS, dtype=pl.Enum(["unused", "T2", "T1", "T11"]))),
        (pl.DataFrame, pl.Series([2, 2, 11, 11, 1, 1], dtype=pl.Int16)),
        (pa.table, pa.chunked_array([IDS[:3], IDS[3:]])),
        (pa.table, pa.array(IDS).dictionary_encode()),
    ],
)
@pytest.mark.parametrize("rows", [[0, 1, 2, 3, 4, 5], [5, 0, 3, 1, 4, 2]])
def test_ids_keep_their_type_in_any_row_order(library, ids, rows):
    df = library({**TABLE, "unique_id": ids})
    expected = dict(zip(values(df, "unique_id"), TABLE["y"], strict=True))
    result = predict(df[rows] if library is pl.DataFrame else df.take(rows))
    assert type(result) is type(df)
    assert dtype(result, "unique_id") == dtype(df, "unique_id")
    assert len(result) == 3
    assert dict(zip(values(result, "unique_id"), values(result, "Naive"), strict=True)) == expected


DAYS = [date(2025, 3, 28 + n) for n in range(4)]
HOURS = [datetime(2025, 3, 30, n, tzinfo=UTC) for n in range(4)]


@pytest.mark.parametrize(
    ("library", "times"),
    [
        *((pd.DataFrame, pd.Series(HOURS).dt.as_unit(unit)) for unit in ("s", "ms", "us", "ns")),
        (
            pd.DataFrame,
            pd.Series(pd.date_range("2025-03-28", periods=4, tz="dateutil/Europe/Rome")),
        ),
        (pd.DataFrame, pd.Series(HOURS, dtype=pd.ArrowDtype(pa.timestamp("ms", "Asia/Tokyo")))),
        (pd.DataFrame, pd.Series(DAYS)),
        (pd.DataFrame, pd.Series(DAYS, dtype=pd.ArrowDtype(pa.date32()))),
        (pd.DataFrame, pd.Series([1, 2, 3, 4], dtype="Int32")),
        (pl.DataFrame, pl.Series(HOURS).cast(pl.Datetime("ns", "Europe/Berlin"))),
        (pl.DataFrame, pl.Series(DAYS).cast(pl.Datetime("ms")).dt.replace_time_zone("Europe/Rome")),
        (pl.DataFrame, pl.Series(DAYS)),
        (pl.DataFrame, pl.Series([1, 2, 3, 4], dtype=pl.UInt16)),
        (pa.table, pa.array(HOURS, pa.timestamp("s", "+05:30"))),
        (pa.table, pa.array(HOURS, pa.timestamp("ns", "Europe/Berlin"))),
        (pa.table, pa.array(DAYS)),
        (pa.table, pa.array([1, 2, 3, 4], pa.int32())),
    ],
)
def test_times_keep_their_type_zone_and_unit(library, times):
    df = library({"unique_id": ["a"] * 4, "ds": times, "y": [1.0] * 4})
    result = predict(df[:3])
    assert dtype(result, "ds") == dtype(df, "ds")
    assert values(result, "ds") == values(df, "ds")[3:]


def test_a_large_arrow_table_at_a_fixed_offset():
    times = pa.array([0] * 2000 + [60] * 2000, pa.timestamp("s", "+05:30"))
    df = pa.table({"unique_id": [*range(2000)] * 2, "ds": times, "y": np.arange(4000)})
    np.testing.assert_array_equal(read_panel(df, *df.column_names).values[:4], [0, 2000, 1, 2001])


@pytest.mark.parametrize("library", LIBRARIES)
def test_iso_text_becomes_times(library):
    df = library({**TABLE, "ds": ["2025-01-01", "2025-01-02"] * 3})
    assert values(predict(df), "ds") == [datetime(2025, 1, 3)] * 3
    df = library({**TABLE, "ds": ["2025-01-01T01:00:00+01:00", "2025-01-01T02:00:00+01:00"] * 3})
    assert values(predict(df), "ds") == [datetime(2025, 1, 1, 2, tzinfo=UTC)] * 3


@pytest.mark.parametrize("library", LIBRARIES)
def test_own_column_names_and_sorted_ids(library):
    df = library({"note": IDS, "kw": [1, 2, 3, 4, 5, None], "t": TABLE["ds"], "meter": IDS})
    result = pl.DataFrame(predict(df, id_col="meter", time_col="t", target_col="kw"))
    assert result.columns == ["meter", "t", "Naive"]
    assert result.rows() == [("T1", 3, 5), ("T11", 3, 4), ("T2", 3, 2)]


def test_a_pandas_index_means_nothing_and_the_table_is_untouched():
    df = pd.DataFrame(TABLE, index=[9, 9, 3, 1, 0, 0]).astype({"y": "Float64"})
    df.iloc[1, 2] = pd.NA
    before = df.copy()
    result = predict(df)
    assert result["Naive"].to_dict() == {0: 6, 1: 4, 2: 1}
    pd.testing.assert_frame_equal(df, before)


@pytest.mark.parametrize("library", LIBRARIES)
def test_rows_without_an_id_or_a_time_are_skipped(library):
    days = [datetime(2025, 1, 1), datetime(2025, 1, 2)]
    df = library({**TABLE, "unique_id": [None, *IDS[1:]], "ds": [*days, *days, days[0], None]})
    with pytest.warns(InputWarning, match="Skipped 2 of 6 rows"):
        assert values(predict(df), "Naive") == [5, 4, 2]


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    ("change", "columns", "message"),
    [
        ({}, {"target_col": "kw"}, "target_col is 'kw'.*'unique_id', 'ds', 'y'"),
        ({}, {"target_col": "ds"}, "named twice"),
        ({"y": ["high"] * 6}, {}, "'y' holds String, such as 'high'"),
        ({"ds": [0.5] * 6}, {}, "'ds' holds Float64"),
        ({"ds": ["03/04/2025"] * 6}, {}, "'ds' holds String"),
        ({"ds": ["2025-13-45"] * 6}, {}, "'ds' holds String"),
        ({"unique_id": [], "ds": [], "y": []}, {}, "no row"),
    ],
)
def test_bad_tables(library, change, columns, message):
    with pytest.raises(InputError, match=message):
        predict(library({**TABLE, **change}), **columns)


@pytest.mark.parametrize("df", [TABLE, [], np.ones((2, 2)), pl.LazyFrame(TABLE)])
def test_what_is_not_a_table(df):
    with pytest.raises(InputError, match="Pass a pandas or Polars DataFrame"):
        predict(df)


def test_a_tables_ids_do_not_keep_the_text_of_all_its_rows_alive():
    row = pl.int_range(10_000)
    df = pl.select(unique_id=pl.format("a-sensor-with-a-long-name-{}", row % 2), ds=row, y=1.0)
    ids = read_panel(df, "unique_id", "ds", "y").schema.id.to_native()
    assert ids.to_arrow(compat_level=pl.CompatLevel.newest()).get_total_buffer_size() < 200
