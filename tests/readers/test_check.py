"""The reader doubts its own result, and the option that it names settles each doubt."""

import math
import re
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

import ptjax
from ptjax import InputError, InputWarning
from ptjax.readers.formats.slices import read_slices
from ptjax.readers.options import Options
from ptjax.readers.report import Report
from ptjax.readers.sources import find_sources
from tests.readers.test_misread import HOURS, START, lines, reading, samples, stamps

DAYS, QUARTERS = stamps(40, 1440), stamps(192, 15)


def counted(header, count, times):
    """Write a date, and a number for the time of day."""
    rows = (
        f"{t:%Y-%m-%d},{count(t.hour * 60 + t.minute)},{reading(i)}\n" for i, t in enumerate(times)
    )
    return f"{header}\n" + "".join(rows)


# The text, words of the refusal, the options that read it right, and the times that they give.
LOST_TIMES = {
    "day, month and year without a header": (
        lines("", "{t:%d %m %Y %H} {y}", HOURS),
        "runs like a date.*--time-col",
        {"time_col": "3,2,1,4"},
        HOURS,
    ),
    "a short year": (
        lines("", "{t:%y %m %d %H} {y}", HOURS),
        "runs like a date.*--time-col",
        {"time_col": "1,2,3,4"},
        HOURS,
    ),
    "a year and a day in one number": (
        lines("k,a", "{t:%Y%j},{y}", DAYS),
        '"k" runs like a date.*--time-format',
        {"time_col": "k", "time_format": "%Y%j"},
        DAYS,
    ),
    "six digits for a date": (
        lines("date,a", "{t:%y%m%d},{y}", DAYS),
        '"date" leaps.*--time-format',
        {"time_format": "%y%m%d"},
        DAYS,
    ),
    "a spelling that is not known": (
        lines("a,k", "{y},{t:%Y-%m-%d at %Hh%M} local", HOURS),
        '"k" seems to hold times.*--time-format',
        {"time_col": "k", "time_format": "%Y-%m-%d at %Hh%M local"},
        HOURS,
    ),
    "periods of a day": (
        counted("date,period,a", lambda minute: minute // 15 + 1, QUARTERS),
        "--time-col date,period",
        {"time_col": "date,period"},
        QUARTERS,
    ),
    "seconds of a day": (
        counted("date,k,a", lambda minute: minute * 60, QUARTERS),
        "--time-col date,k",
        {"time_col": "date,k"},
        QUARTERS,
    ),
    "hours under an unknown name": (
        counted("date,uur,a", lambda minute: minute // 60, HOURS),
        "--time-col date,uur",
        {"time_col": "date,uur"},
        HOURS,
    ),
    "a clock as text": (
        lines("date,k,a", "{t:%Y-%m-%d,%Hh%M},{y}", QUARTERS),
        "--time-col date,k",
        {"time_col": "date,k"},
        QUARTERS,
    ),
    "milliseconds apart": (
        lines("time,k,a", "{t:%Y-%m-%d %H:%M:%S},{t:%f},{y}", stamps(50, 1 / 600)).replace(
            "000,", ","
        ),
        "--time-col time,k",
        {"time_col": "time,k"},
        stamps(50, 1 / 600),
    ),
    "months as codes": (
        lines(
            "year,k,a",
            "{t:%Y,M%m},{y}",
            MONTHS := [datetime(2020 + i // 12, i % 12 + 1, 1) for i in range(36)],
        ),
        "--time-col year,k",
        {"time_col": "year,k"},
        MONTHS,
    ),
}


@pytest.mark.parametrize("case", LOST_TIMES)
def test_times_that_were_not_found(read, case):
    text, refusal, options, times = LOST_TIMES[case]
    with pytest.raises(InputError, match=refusal):
        read(text)
    assert read(text, **options).select("ds", "y").rows() == [row[1:] for row in samples("", times)]


def test_a_time_of_day_as_a_number(read):
    times = stamps(200, 1, datetime(1971, 1, 1))
    text = lines("time,a", "{t:%H%M%S},{y}", times)
    with pytest.raises(InputError, match=r"leaps.*--time-format"):
        read(text)
    with pytest.warns(InputWarning, match="no year"):
        assert read(text, time_format="%H%M%S").rows() == samples("a", times)


def test_periods_of_less_than_a_day(read):
    with pytest.warns(InputWarning, match="less than a day"):
        read(
            counted("date,period,a", lambda minute: minute // 15 + 1, QUARTERS[:9]),
            time_col="date,period",
        )


def test_periods_beside_the_longest_day(read):
    rows = (
        f"2023-10-{d},{p + 1},{reading(p)}\n" for d in (27, 28, 29) for p in range(48 + d // 29 * 2)
    )
    with pytest.raises(InputError, match="--time-col date,SP"):
        read("date,SP,a\n" + "".join(rows))


def across(headings):
    return lines("date," + ",".join(headings), "{t}" + ",{y}" * len(headings), DAYS)


def wave(i):
    """A value that rises and falls once in 24."""
    return round(20 + 5 * math.sin(i * math.pi / 12) + reading(i) / 20, 2)


def numbered_rows(value, days, count=24):
    rows = (f"{DAYS[i // count]},{i % count + 1},{value(i)}\n" for i in range(days * count))
    return "date,shop,a\n" + "".join(rows)


def numbered_columns(value, days, count=24, prefix=""):
    rows = ([DAYS[d], *(value(d * count + i) for i in range(count))] for d in range(days))
    header = ["date", *(f"{prefix}{i + 1}" for i in range(count))]
    return "".join(",".join(map(str, row)) + "\n" for row in [header, *rows])


# The text, words of the refusal, the option that overrides it, and the series and rows then read.
OVERRIDDEN = {
    "two counters, one of which carries": (
        "".join(f"{i // 24},{i % 24},{reading(i)}\n" for i in range(72)),
        "--time-col none",
        {"time_col": "none"},
        (3, 216),
    ),
    "nothing but columns that run like a date": (
        "rpm,gear,speed\n" + "".join(f"2000,{1 + i // 30},{i % 30}\n" for i in range(150)),
        "--time-col none",
        {"time_col": "none"},
        (3, 450),
    ),
    "24 shops whose values run on as hours do": (
        numbered_rows(wave, 2),
        "--id-col shop",
        {"id_col": "shop"},
        (24, 48),
    ),
    "numbered columns": (
        numbered_columns(wave, 40, 48),
        "parts of a day.*--time-col date",
        {"time_col": "date"},
        (48, 48 * 40),
    ),
    "a key for each row": (
        lines("id,time,value", "r{i},{t},{y}", HOURS),
        "series of each row",
        {"id_col": "none"},
        (1, 48),
    ),
    "a fleet that reports in turn": (
        lines("id,time,value", "r{i},{t},{y}", HOURS),
        "--id-col id",
        {"id_col": "id"},
        (48, 48),
    ),
    "hundreds of rows a time": (
        lines("date,a", "{t:%Y-%m-%d},{y}", stamps(576, 5)),
        "288 rows of a series share a time.*--time-col date",
        {"time_col": "date"},
        (1, 576),
    ),
    "times that start again": (
        lines("time,a", "{t},{y}", HOURS + HOURS),
        "line 50: the times of a series start again.*--time-col time",
        {"time_col": "time"},
        (1, 96),
    ),
    "two quantities in turn": (
        lines("time,a", "{t},{y}\n{t},230", HOURS),
        "different quantities.*--time-col time",
        {"time_col": "time"},
        (1, 96),
    ),
    "a remark that names the quantity": (
        lines("time,description,a", "{t},in,{y}\n{t},out,{i}", HOURS),
        '"description" tells apart.*--id-col',
        {"id_col": "description"},
        (2, 96),
    ),
    "depths": (
        lines("time,depth,a", "{t},0.5,{y}\n{t},2.5,{i}", HOURS),
        '"depth" tells apart.*--id-col',
        {"id_col": "depth"},
        (2, 96),
    ),
    "a unit that changes": (
        "sensor,time,value,unit\np,1,900,W\np,2,1.1,kW\n",
        'line 3: .*"W", "kW".*--id-col sensor,unit',
        {"id_col": "sensor,unit"},
        (2, 2),
    ),
}


@pytest.mark.parametrize("case", OVERRIDDEN)
def test_the_named_option_overrides_the_doubt(read, case):
    text, refusal, options, expected = OVERRIDDEN[case]
    with pytest.raises(InputError, match=refusal):
        read(text)
    table = read(text, **options)
    assert (table["unique_id"].n_unique(), table.height) == expected


@pytest.mark.parametrize("days", [1, 2, 30])
@pytest.mark.parametrize("count", [24, 48])
@pytest.mark.parametrize("value", [reading, lambda i: i % 24], ids=["unlike", "along a line"])
@pytest.mark.parametrize(
    ("layout", "option"),
    [(numbered_rows, {"id_col": "shop"}), (numbered_columns, {"time_col": "date"})],
)
def test_sensors_numbered_like_hours_are_read(series, layout, option, value, count, days):
    def offset(i):
        return value(i) + 30 * (i % count // 24)

    text = layout(offset, days, count)
    expected = {str(i + 1): [offset(d * count + i) for d in range(days)] for i in range(count)}
    with pytest.warns(InputWarning) as caught:
        assert series(text) == expected
    assert any("--time-col date" in str(warning.message) for warning in caught)
    assert series(text, **option) == expected


@pytest.mark.parametrize("count", [24, 48])
def test_columns_called_h_and_a_number_are_series(series, count):
    with pytest.warns(InputWarning, match="parts of a day"):
        found = series(numbered_columns(reading, 1, count, "H"))
    assert found == {f"H{i + 1}": [reading(i)] for i in range(count)}


def test_hours_called_h_and_a_number(read):
    with pytest.raises(InputError, match="headings such as 00:30"):
        read(numbered_columns(wave, 2, prefix="h"))
    text = re.sub(r"h(\d+)", r"\1:00", numbered_columns(wave, 2, prefix="h"))
    assert read(text).sort("ds")["y"].to_list() == list(map(wave, range(48)))


def test_numbered_shops_beside_a_year(read):
    rows = [(str(i % 30 + 1), 2001 + i // 30, reading(i)) for i in range(300)]
    with pytest.warns(InputWarning):
        assert read("shop,year,a\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows)).rows() == rows
    with pytest.warns(InputWarning):
        assert read("year,shop,a\n" + "".join(f"{b},{a},{c}\n" for a, b, c in rows)).rows() == rows


def test_sensors_that_are_polled_in_turn(series):
    with pytest.warns(InputWarning, match="series of each row"):
        found = series(lines("id,time,a", "m{i},{t},{y}", stamps(40, 1 / 60)))
    assert found == {f"m{i}": [reading(i)] for i in range(40)}


def test_a_counter_of_the_size_of_epoch_times(series):
    counts = [1_700_000_000 + i for i in range(20)]
    text = "a,pulses\n" + "".join(f"{reading(i)},{n}\n" for i, n in enumerate(counts))
    with pytest.warns(InputWarning, match='"pulses" runs like a date'):
        assert series(text)["pulses"] == counts


def test_a_constant_that_looks_like_a_year_with_a_thousands_mark(series):
    text = "volts,gear,mode,n,a\n" + "".join(f"2.02,3,1,{i},{reading(i)}\n" for i in range(50))
    with pytest.warns(InputWarning, match='"volts" runs like a date'):
        assert series(text)["volts"] == [2.02] * 50


def test_steps_with_a_gap(read):
    steps = [*range(40), *range(100, 140)]
    with pytest.warns(InputWarning, match="leaps"):
        assert read("step,a\n" + "".join(f"{n},1\n" for n in steps))["ds"].to_list() == steps


def ticks(time):
    return (time - datetime.min) // timedelta(microseconds=1) * 10


def julian(time):
    return f"{2_451_545 + (time - datetime(2000, 1, 1, 12)) / timedelta(1):.6f}"


def year(time):
    start, end = datetime(time.year, 1, 1), datetime(time.year + 1, 1, 1)
    return f"{time.year + (time - start) / (end - start):.4f}"


@pytest.mark.parametrize(
    ("name", "spell", "form", "times"),
    [
        ("time", ticks, "ticks", HOURS),
        ("JD", julian, "julian", HOURS),
        ("time", lambda t: f"{t.year + (t.month - 1) / 12:.4f}", "year", MONTHS),
        ("decimal date", lambda t: f"{t.year + (t.month - 0.5) / 12:.3f}", "year", MONTHS),
        ("year", year, "year", stamps(500, 1440)),
    ],
)
def test_other_counts_of_time(read, name, spell, form, times):
    text = f"{name},a\n" + "".join(f"{spell(t)},{reading(i)}\n" for i, t in enumerate(times))
    with pytest.raises(InputError, match=f"--time-format {form}"):
        read(text)
    assert read(text, time_col=name, time_format=form).rows() == samples("a", times)


@pytest.mark.parametrize(("cell", "month", "day"), [("2024.0833", 2, 1), ("2024.1858", 3, 9)])
def test_a_lone_decimal_year(read, cell, month, day):
    assert read(f"time,a\n{cell},1\n", time_format="year")["ds"][0] == datetime(2024, month, day)


def test_julian_dates_under_an_unknown_name(read):
    text = "a,k\n" + "".join(f"{reading(i)},{julian(t)}\n" for i, t in enumerate(HOURS))
    with pytest.warns(InputWarning, match='"k" runs like a date.*--time-format julian'):
        read(text)
    assert read(text, time_col="k", time_format="julian").rows() == samples("a", HOURS)


def test_nanoseconds_of_the_size_of_ticks(read):
    times = stamps(5, start=datetime(1990, 3, 1, tzinfo=UTC))
    text = "time,a\n" + "".join(f"{int(t.timestamp()) * 10**9},1\n" for t in times)
    with pytest.warns(InputWarning, match="or nanoseconds if it is one"):
        assert read(text)["ds"].to_list() == times
    assert read(text, time_format="nanoseconds")["ds"].to_list() == times


@pytest.mark.parametrize("name", ["Sunrise", "Time of max"])
@pytest.mark.parametrize("days", [1, 40])
def test_the_time_of_an_event_is_no_clock(read, name, days):
    text = lines(f"Date,{name},a", "{t:%Y-%m-%d},06:{i:02},{y}", DAYS[:days])
    assert read(text).rows() == samples("a", DAYS[:days])


def test_a_clock_that_no_row_needs(read):
    text = lines("Date,Soluppgång,a", "{t:%Y-%m-%d},06:{i:02},{y}", DAYS)
    with pytest.warns(InputWarning, match="each day has one row"):
        times = read(text)["ds"].to_list()
    assert times == [day.replace(hour=6, minute=i) for i, day in enumerate(DAYS)]
    assert read(text.replace("Soluppgång", "time"))["ds"].to_list() == times


def test_units_that_are_said_to_be_the_same(series):
    with pytest.warns(InputWarning, match='both "W", "kW"'):
        assert series(OVERRIDDEN["a unit that changes"][0], id_col="sensor") == {"p": [900, 1.1]}


@pytest.mark.parametrize(
    ("cell", "reason"), [("{t.hour}", "repeats the hour"), ("41000007", "serial")]
)
def test_a_series_that_may_measure_nothing(series, cell, reason):
    text = lines("time,a,k", "{t},{y}," + cell, HOURS)
    with pytest.warns(InputWarning, match=f'"k" .*{reason}.*--target-col'):
        assert list(series(text)) == ["a", "k"]
    assert list(series(text, target_col="a,k")) == ["a", "k"]


UNEVEN = [START + timedelta(seconds=i * i) for i in range(300)]
RIGHT = {
    "a counter, a sawtooth and a constant": (
        "time,a,b,c\n" + "".join(f"{t},{i},{i % 10},5\n" for i, t in enumerate(HOURS)),
        (3, 144),
    ),
    "a lone sawtooth of 24 hours": (lines("time,a", "{t},{t.hour}", HOURS), (1, 48)),
    "bare numbers": ("".join(f"{i % 24},{reading(i)},{i}\n" for i in range(72)), (3, 216)),
    "a large counter": (
        "".join(f"{reading(i)},{1.7e9 + i * i:.0f}\n" for i in range(50)),
        (2, 100),
    ),
    "the size of a disk": (lines("time,a,b", "{t},{y},512110190592", HOURS), (2, 96)),
    "one row for each of many ids": (
        lines("id,time,a", "s{i},{t},{y}", [START] * 3000),
        (3000, 3000),
    ),
    "each at a time of its own": (lines("device,time,a", "s{i},{t},{y}", UNEVEN), (300, 300)),
    "fifty numbered sensors": (across([str(i + 1) for i in range(50)]), (50, 2000)),
    "one wide row": (
        lines("time" + "".join(f",s{i}" for i in range(48)), "{t}" + ",{y}" * 48, DAYS[:1]),
        (48, 48),
    ),
    "hundreds of samples a second": (
        lines("time,a", "{t:%Y-%m-%d %H:%M:%S},{y}", stamps(1000, 1 / 12_000)),
        (1, 1000),
    ),
    "several samples a minute": (
        lines("time,a", "{t:%Y-%m-%d %H:%M},{y}", stamps(300, 1 / 6)),
        (1, 300),
    ),
    "an export sent twice": (lines("time,a", "{t},{y}", HOURS) * 2, (1, 96)),
    "the hour when the clocks go back": (
        lines("time,a", "{t},{y}", stamps(60, 1, datetime(2023, 10, 29, 2)) * 2),
        (1, 120),
    ),
    "a unit for each series": ("sensor,time,value,unit\np,1,9,W\np,2,,\nq,1,2,V\n", (2, 3)),
}


@pytest.mark.parametrize("case", RIGHT)
def test_right_files_raise_no_doubt(read, case):
    text, expected = RIGHT[case]
    table = read(text)
    assert (table["unique_id"].n_unique(), table.height) == expected


def test_meters_numbered_from_one_at_one_time(read):
    text = "Zähler,time,a\n" + "".join(f"{i + 1},{START},{reading(i)}\n" for i in range(200))
    with pytest.warns(InputWarning, match="was taken for the id"):
        assert read(text)["unique_id"].to_list() == [str(i + 1) for i in range(200)]


def test_a_large_table_is_checked_whole_and_in_slices(tmp_path):
    row = pl.int_range(200_000)
    frame = pl.select(time=pl.lit(START) + pl.duration(minutes=row % 100_000), a=row.sin())
    frame.write_parquet(path := tmp_path / "large.parquet")
    with pytest.raises(InputError, match="start again"):
        ptjax.read(path)
    frame.with_columns(pl.col("time").dt.date()).write_parquet(path)
    with pytest.raises(InputError, match=r"1,4\d\d rows of a series share a time"):
        list(read_slices(find_sources(path)[0], Options(), Report("large"), 50_000))
