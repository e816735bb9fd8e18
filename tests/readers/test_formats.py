"""Workbooks, Parquet, NumPy and the Empatica E4, and the limits on size."""

import gzip
import io
import uuid
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xlsxwriter
from pyarrow import feather, parquet

import ptjax
from ptjax import InputError, InputWarning
from ptjax.readers import limits
from ptjax.readers.formats.slices import read_slices
from ptjax.readers.options import Options
from ptjax.readers.report import Report
from ptjax.readers.sources import find_sources


def workbook(**sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in rows.items() if isinstance(rows, dict) else enumerate(rows):
                sheet.write_row(number, 0, row)
    return buffer.getvalue()


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def test_workbook_with_a_title_and_split_times(read):
    values = [1.234, 1.25e-12, 6779547060.56, "n/a"]
    rows = [["007", date(2024, 1, 31), time(hour), y] for hour, y in enumerate(values)]
    table = read(workbook(log=[["Plant 4"], [], ["Sensor", "Date", "Time", "Value"], *rows]))
    expected = [*values[:3], None]
    assert table.rows() == [("007", datetime(2024, 1, 31, h), y) for h, y in enumerate(expected)]


def test_number_cells_do_not_follow_the_marks_of_text_cells(series):
    assert series(workbook(log=[["step", "a"], [0, 1.234], [1, "2,5"]])) == {"a": [1.234, 2.5]}


def test_workbook_with_several_sheets(series):
    content = workbook(cover=[["b"], [9]], log=[["step", "a"], [0, 1], [1, 2]])
    with pytest.warns(InputWarning, match='"log" and not "cover".*--sheet'):
        assert series(content) == {"a": [1, 2]}
    assert series(content, sheet="cover") == {"b": [9]}


def test_a_larger_hidden_sheet(series):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        book.add_worksheet("log").write_column(0, 0, ["a", 1])
        hidden = book.add_worksheet("lists")
        hidden.write_column(0, 0, ["b", 2, 3])
        hidden.hide()
    assert series(buffer.getvalue()) == {"a": [1]}
    assert series(buffer.getvalue(), sheet="lists") == {"b": [2, 3]}


def elapsed(hours, day=None, **settings):
    with xlsxwriter.Workbook(buffer := io.BytesIO(), settings) as book:
        sheet = book.add_worksheet()
        sheet.write_row(2, 0, ["Time", "a", "Date"] if day else ["Time", "a"])
        span = book.add_format({"num_format": "[h]:mm:ss"})
        sheet.write_column(3, 0, [hour / 24 for hour in hours], span)
        sheet.write_column(3, 1, hours)
        sheet.write_column(3, 2, [day] * len(hours), book.add_format({"num_format": "yyyy-mm-dd"}))
    return buffer.getvalue()


@pytest.mark.parametrize("hours", [[0, 23.5, 24, 25, 1500], [30, 31]])
@pytest.mark.parametrize("date_1904", [False, True])
def test_elapsed_times_past_a_day(read, hours, date_1904):
    with pytest.warns(InputWarning, match="start on 1970-01-01"):
        table = read(elapsed(hours, date_1904=date_1904))
    assert table.rows() == [("a", datetime(1970, 1, 1) + timedelta(hours=h), h) for h in hours]


def test_hours_past_24_beside_a_date(read):
    times = read(elapsed([23, 24, 25], date(2024, 1, 31)))["ds"].to_list()
    assert times == [datetime(2024, 1, 31) + timedelta(hours=hour) for hour in (23, 24, 25)]


def test_early_dates_are_no_elapsed_times(read):
    days = [datetime(year, 1, 1) for year in (1903, 1904, 1905)]
    assert read(workbook(log=[["day", "a"], *([day, 1] for day in days)]))["ds"].to_list() == days


@pytest.fixture(params=["parquet", "arrow", "slices"])
def read_typed(request, read, write):
    """Read an Arrow table from each kind of file, and as a Parquet file too large for memory."""

    def read_typed(table):
        if request.param == "arrow":
            return read(saved(lambda f: feather.write_feather(table, f, "uncompressed")))
        content = saved(lambda f: parquet.write_table(table, f))
        if request.param == "parquet":
            return read(content)
        pieces = read_slices(find_sources(write(content))[0], Options(), Report(""), 1)
        return pl.concat(piece.frame for piece in pieces)

    return read_typed


UUIDS = [uuid.UUID(f"{n}e2b1c9a-52f1-4c0e-9a3b-7d6f0c11aa0{n}") for n in (1, 2)]


@pytest.mark.parametrize(
    ("ids", "kind", "spelt"),
    [
        ([one.bytes for one in UUIDS], pa.uuid(), [*map(str, UUIDS)]),
        ([one.bytes for one in UUIDS], pa.binary(16), [*map(str, UUIDS)]),
        ([b"sensor-000000001", "Süd".encode()], pa.binary(), ["sensor-000000001", "Süd"]),
        ([b"\x00\x1b\xff", b"\x00\x01"], pa.large_binary(), ["0x001bff", "0x0001"]),
        (["a", "b"], pa.string_view(), ["a", "b"]),
    ],
)
def test_ids_of_other_types(read_typed, ids, kind, spelt):
    days = [date(2024, 1, 1 + row // 2) for row in range(16)]
    columns = {"device": pa.array(ids * 8, kind), "day": pa.array(days, pa.date64())}
    table = read_typed(pa.table(columns | {"y": [0.5, 1.5] * 8}))
    times = [datetime(2024, 1, day.day) for day in days]
    assert table.rows() == [*zip(spelt * 8, times, [0.5, 1.5] * 8, strict=True)]


@pytest.mark.parametrize(("zone", "minutes"), [("+05:30", 330), ("-02:00", -120)])
def test_zones_that_polars_lacks(read_typed, capfd, zone, minutes):
    times = pa.array(range(1740787200, 1740787208), pa.timestamp("s", zone))
    first = read_typed(pa.table({"ds": times, "a": [0.5] * 8}))["ds"][0]
    assert first == datetime(2025, 3, 1, tzinfo=UTC)
    assert first.utcoffset() == timedelta(minutes=minutes)
    assert not capfd.readouterr().err


def test_an_unknown_zone(read):
    table = pa.table({"ds": pa.array([1740787200], pa.timestamp("s", "Mars/Base")), "a": [0.5]})
    with pytest.warns(InputWarning, match='"Mars/Base" is no known zone'):
        rows = read(saved(lambda f: parquet.write_table(table, f))).rows()
    assert rows == [("a", datetime(2025, 3, 1, tzinfo=UTC), 0.5)]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "freq", ["Y", "Y-JUN", "Q", "Q-FEB", "M", "W", "W-WED", "B", "D", "h", "15min", "s", "ms"]
)
def test_periods_are_read_as_their_starts(read_typed, freq):
    periods = pd.period_range("1969-12-29", periods=8, freq=freq)
    table = read_typed(pa.Table.from_pandas(pd.DataFrame({"a": 0.5}, periods)))
    assert table["ds"].to_list() == periods.start_time.to_list()


def test_parquet_keeps_zone_and_unit(read):
    ds = pl.Series([datetime(2024, 3, 31), datetime(2024, 4, 1)], dtype=pl.Datetime("ns"))
    frame = pl.DataFrame(
        {"unique_id": "a", "ds": ds.dt.replace_time_zone("Europe/Berlin"), "y": [1.5, None]}
    )
    table = read(saved(frame.cast({"unique_id": pl.Categorical}).write_parquet))
    assert table.schema == frame.schema
    assert table.equals(frame)


@pytest.mark.parametrize("method", ["write_parquet", "write_ipc"])
def test_typed_wide_table(read, method):
    frame = pl.DataFrame({"day": [date(2024, 1, 31)], "a": [1], "b": [float("nan")]})
    day = datetime(2024, 1, 31)
    assert read(saved(getattr(frame, method))).rows() == [("a", day, 1), ("b", day, None)]


def test_numpy_rows_are_series(series):
    array = np.asfortranarray([[1, 2, np.nan], [4, 5, 6]], dtype=np.float32)
    assert series(saved(lambda f: np.save(f, array))) == {"0": [1, 2, None], "1": [4, 5, 6]}
    assert series(saved(lambda f: np.save(f, np.arange(2)))) == {"data": [0, 1]}


def test_numpy_objects_are_never_unpickled(read):
    with pytest.raises(InputError, match="not a plain NumPy array"):
        read(saved(lambda f: np.save(f, np.array([{}]))))


def test_e4_folder(write, tmp_path):
    write("1704067200.000000\n4.000000\n30.5\n30.75\n", "TEMP.csv")
    write("1704067200.0, 1704067200.0, 1704067200.0\n32.0, 32.0, 32.0\n1,2,3\n4,5,6\n", "ACC.csv")
    write("1704067200.000000, IBI\n35.5,0.875\n", "IBI.csv")
    write("1704067300\r\n1704067400\r\n", "tags.csv")
    write("The first row is the start.\n", "info.txt")
    with pytest.warns(InputWarning) as caught:
        table = ptjax.read(tmp_path)
    for warning, name in zip(caught, ["IBI.csv", "info.txt", "tags.csv"], strict=True):
        assert name in str(warning.message)
    start = datetime(2024, 1, 1, tzinfo=UTC)
    fast, slow = start + timedelta(seconds=1 / 32), start + timedelta(seconds=1 / 4)
    assert table.rows() == [
        *(("ACC/x", start, 1), ("ACC/x", fast, 4), ("ACC/y", start, 2), ("ACC/y", fast, 5)),
        *(("ACC/z", start, 3), ("ACC/z", fast, 6), ("TEMP", start, 30.5), ("TEMP", slow, 30.75)),
    ]


def test_e4_with_its_start_written_out(read):
    table = read("2024-01-01 00:00:00\n1.0\n80\n")
    assert table.rows() == [("data", datetime(2024, 1, 1, tzinfo=UTC), 80)]


def test_line_too_long(read):
    with pytest.raises(InputError, match="line 2: longer than the limit"):
        read("a\n" + "1" * (limits.LINE_BYTES + 1))


@pytest.mark.parametrize(
    "content", [gzip.compress(b"1\n" * 500) * 3, workbook(log=[[1]])], ids=["gzip", "xlsx"]
)
def test_unpacked_size(read, monkeypatch, content):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2000)
    with pytest.raises(InputError, match="unpacks to more than the limit of 2,000"):
        read(content)


def test_workbook_with_a_far_corner(read):
    with pytest.raises(InputError, match="1,000,001 rows and 16,001 columns"):
        read(workbook(log={0: [1], 1_000_000: [None] * 16_000 + [1]}))


def test_many_short_rows_below_a_wide_header(read):
    with pytest.raises(InputError, match="more than 50,000,000 cells"):
        read(",".join(["1.5"] * 1000) + "\n" * 60_000)
