"""Files that are easy to misread, and the rules that read them right."""

import math
from datetime import datetime, timedelta

import pytest

from ptjax import InputError, InputWarning

START = datetime(2023, 5, 17)


def stamps(count, minutes=60, start=START):
    return [start + timedelta(minutes=minutes * i) for i in range(count)]


def reading(i):
    """A value with no pattern that could pass for a part of the time."""
    return round(20 + 5 * math.sin(i * i), 2)


def lines(header, row, times):
    """Write a line for each time, from a format with the fields t, i and y."""
    rows = (row.format(t=t, i=i, y=reading(i)) for i, t in enumerate(times))
    return "".join(f"{line}\n" for line in [header, *rows] if line)


def samples(name, times):
    return [(name, t, reading(i)) for i, t in enumerate(times)]


HOURS = stamps(48)


def test_each_unit_is_a_series(read):
    row = "{t};W7;{y};l\n{t};W7;{i};MJ"
    table = read(lines("Zeit;Meter;Menge;Einheit", row, HOURS))
    assert table.filter(unique_id="W7/l").rows() == samples("W7/l", HOURS)
    assert table.filter(unique_id="W7/MJ")["y"].to_list() == list(range(48))


def test_a_legend_is_no_header(read):
    legend = "Codes\n\nW = wind (0=calm, 1=light, 2=fresh, 3=gale)\n\n# POST,YYYYMMDD,HH,W\n"
    rows = (f"  52,{t:%Y%m%d},{t.hour + 1:4},{i % 3:4}\n" for i, t in enumerate(HOURS))
    expected = [("W", t + timedelta(hours=1), i % 3) for i, t in enumerate(HOURS)]
    assert read(legend + "\n" + "".join(rows)).rows() == expected


@pytest.mark.parametrize(("count", "minutes"), [(9, 15), (144, 10), (48, 60)])
def test_a_clock_under_any_heading(read, count, minutes):
    times = stamps(count, minutes)
    rows = (f"{t:%Y,%j},{int(f'{t:%H%M}')},{reading(i)}\n" for i, t in enumerate(times))
    assert read("Year,DOY,MST,Sun\n" + "".join(rows)).rows() == samples("Sun", times)


def test_components_without_a_header(read):
    times = stamps(150, 1)
    rows = (
        f" {t:%Y %j %m %d %H %M} {t.hour + t.minute / 60:.3f} {reading(i)}\n"
        for i, t in enumerate(times)
    )
    with pytest.warns(InputWarning, match='"1,3,4,5,6" run like the year, month, day, hour, min'):
        table = read(" Ridge\n 47.1 8.2 m\n" + "".join(rows))
    assert table.rows() == samples("data", times)


@pytest.mark.parametrize(
    ("header", "row"),
    [("", "110,{t:%Y,%j,%H%M},{y}"), ("Rok,Mesic,Den,Cas,data", "{t:%Y,%m,%d,%H:%M},{y}")],
)
def test_components_are_told_by_how_they_run(read, header, row):
    times = stamps(100, 30)
    with pytest.warns(InputWarning, match="were taken for the time"):
        assert read(lines(header, row, times)).rows() == samples("data", times)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Month,Day,Hour,a", "{t.month},{t.day},{t.hour},{y}"),
        ("Month,Day,Time,a", "{t:%b,%d,%H:%M},{y}"),
        ("Date/Time,a", " {t:%m/%d  %H:%M:%S},{y}"),
        ("time,a", "{t:%b %d %H:%M:%S},{y}"),
    ],
)
@pytest.mark.parametrize("start", [(1971, 1, 30), (1972, 2, 28), (1970, 12, 31)])
def test_dates_without_a_year(read, header, row, start):
    times = stamps(72, start=datetime(*start))
    with pytest.warns(InputWarning, match="no year"):
        assert read(lines(header, row, times)).rows() == samples("a", times)


@pytest.mark.parametrize(
    ("header", "row", "times"),
    [
        ("date,hour,minute,a", "{t:%Y-%m-%d},{t.hour},{t.minute},{y}", stamps(99, 15)),
        ("date clock half a", "{t:%m/%d/%Y %I:%M %p} {y}", HOURS),
        ("year,week,a", "{t:%G,%V},{y}", stamps(60, 7 * 1440, datetime(2023, 5, 15))),
        ("# Span;a", "{t:%Y-%m-%dT%H:%M:%S}.0/{t:%Y-%m-%dT%H:%M}:59.9;{y}", stamps(30, 1)),
    ],
)
def test_more_ways_to_write_the_time(read, header, row, times):
    assert read(lines(header, row, times)).rows() == samples("a", times)


def test_quarters_and_fractions_of_a_day(read):
    assert read("year,quarter,a\n2023,4,1\n")["ds"][0] == datetime(2023, 10, 1)
    assert read("Year,DOY,a\n2023,137.0417,1\n")["ds"][0] == HOURS[1]


def test_a_clock_runs_past_midnight_beside_text(read):
    with pytest.warns(InputWarning, match="no dates"):
        table = read(lines("time,a,status", "{t:%H:%M},{y},ok", HOURS))
    assert table.rows() == samples("a", stamps(48, start=datetime(1970, 1, 1)))


@pytest.mark.parametrize(("header", "day"), [("date", "20230517"), ("year,month,day", "2023,5,17")])
def test_hours_across_the_page(read, header, day):
    hours, values = zip(*((f"HE{i + 1:02}", str(reading(i))) for i in range(24)), strict=True)
    table = read(f"{header},{','.join(hours)}\n{day},{','.join(values)}\n")
    assert table.rows() == samples("value", HOURS[1:25])


def test_records_of_several_kinds_are_refused(read):
    day = "30,202305{},{},A\n40,1,48,E\n"
    days = (day.format(n, ",".join(str(reading(i)) for i in range(48))) for n in range(10, 20))
    with pytest.raises(InputError, match=r"parts of a day.*Save a row a sample"):
        read("20,K77,kWh,30\n" + "".join(days))


@pytest.mark.parametrize("with_end", [True, False])
def test_the_total_of_a_period_is_no_sample(read, with_end):
    days = stamps(15, 1440)
    rows = [(days[i], days[i + 1], reading(i)) for i in range(14)]
    # Beside its end, a mean is found as well as a sum.
    rows.append((days[0], days[14], 20 if with_end else round(sum(row[2] for row in rows), 2)))
    text = "".join(f"{a},{b if with_end else ''},{y}\n" for a, b, y in rows)
    with pytest.warns(InputWarning, match="line 16: seems to be the total"):
        table = read("date,until,a\n" + text, target_col="a")
    assert table.rows() == samples("a", days[:14])


def test_a_total_below_each_day(read):
    days = (lines("", "{t},1.5", day) + f"{day[0]},36\n" for day in (HOURS[:24], HOURS[24:]))
    with pytest.warns(InputWarning, match=r"total.*Skipped 2 rows"):
        assert read("time,a\n" + "".join(days)).rows() == [("a", t, 1.5) for t in HOURS]


def test_a_total_does_not_turn_hours_into_minutes(read):
    with pytest.warns(InputWarning, match='"Total 552"'):
        table = read(lines("date,hour,a", "{t:%Y-%m-%d},{t.hour},{y}", HOURS) + "Total,552,9\n")
    assert table.rows() == samples("a", HOURS)


def test_the_hour_that_comes_twice_is_no_total(read):
    starts = [f"2023-10-29 0{h}:{m}" for h in (0, 1, 2, 2, 3, 4) for m in ("00", "30")]
    rows = (f"{starts[i]},{starts[i + 1]},{reading(i)}\n" for i in range(11))
    assert read("time,until,a\n" + "".join(rows)).height == 11


@pytest.mark.parametrize("mark", ["99.00", "999", "99.9"])
def test_short_runs_of_nines(series, mark):
    cells = [1.5, 2.5, mark, 2, mark]
    text = "step,a\n" + "".join(f"{i},{cell}\n" for i, cell in enumerate(cells))
    with pytest.warns(InputWarning, match=f"{float(mark):g} looks like a mark for missing, in 2 "):
        series(text)
    assert series(text, missing=mark) == {"a": [1.5, 2.5, None, 2, None]}


def test_nines_that_are_readings(series):
    text = "step,humidity,battery,spike\n0,99,99,1\n1,99,99,99\n2,80,99,2\n"
    assert series(text) == {"humidity": [99, 99, 80], "battery": [99] * 3, "spike": [1, 99, 2]}


def test_a_column_of_nothing_but_a_mark(read):
    with pytest.warns(InputWarning, match="-999 looks like a mark for missing, in 48 "):
        read(lines("time,a,b", "{t},{y},-999", HOURS))


def mostly(word):
    rows = (f"{t} {reading(i)} {word if i % 7 else i / 2}\n" for i, t in enumerate(HOURS))
    return "date time a b\n" + "".join(rows), [None if i % 7 else i / 2 for i in range(48)]


def test_a_column_that_is_mostly_missing(series):
    text, expected = mostly("MM")
    assert series(text)["b"] == expected
    text, expected = mostly("Bad")
    with pytest.warns(InputWarning, match='"Bad" is not a number'):
        assert series(text)["b"] == expected


def test_a_meter_number_is_an_id(read):
    first, second = "540000000000000001", "540000000000000002"  # the same as floats
    text = lines("time,Kind,kWh,Point", f"{{t}},in,{{y}},{first}\n{{t}},out,{{y}},{second}", HOURS)
    assert sorted(read(text).rows()) == samples(first, HOURS) + samples(second, HOURS)


def test_a_shorter_meter_number_is_no_series(read):
    text = lines("time,Kind,Point,kWh", "{t},in,7100000001,{y}\n{t},out,7100000002,{y}", HOURS)
    with pytest.warns(InputWarning, match='skipped "Point".*serial number'):
        assert sorted(read(text).rows()) == samples("in", HOURS) + samples("out", HOURS)
    assert read(text, target_col="Point,kWh")["unique_id"].n_unique() == 4


def test_counters_that_stand_still_are_series(series):
    text = lines("time,id,Wh,W", "{t},p,7100001,{y}\n{t},q,8200002,{y}", HOURS)
    with pytest.warns(InputWarning, match='"Wh" never changes.*--target-col'):
        assert series(text)["q/Wh"] == [8200002] * 48
    assert list(series(text, target_col="W")) == ["p", "q"]


@pytest.mark.parametrize(
    ("name", "cell"),
    [("b", '"311,310,311"'), ("status", '"200,404,200"'), ("b", "15min"), ("Interval", "900")],
)
def test_columns_that_only_look_like_numbers(read, name, cell):
    assert read(lines(f"time,a,{name}", "{t},{y}," + cell, HOURS)).rows() == samples("a", HOURS)


def test_thousands_marks_are_no_list(series):
    assert series('step,a\n0,"311,310,311"\n1,"311,310,999"\n') == {"a": [311310311, 311310999]}


@pytest.mark.parametrize(
    "other", ["fan 1\N{NO-BREAK SPACE}", "fan 1\0", "\N{ZERO WIDTH SPACE}fan 1"]
)
def test_what_cannot_be_seen_around_an_id(series, other):
    assert series(f"id,ds,y\nfan 1,1,5\n{other},2,6\n") == {"fan 1": [5, 6]}


def test_ids_that_look_alike(series):
    other = "fan\N{NO-BREAK SPACE}1"
    with pytest.warns(InputWarning, match="look alike"):
        assert series(f"id,ds,y\n{other},1,5\nfan 1,2,6\n") == {"fan 1": [5, 6]}
    assert series(f"id,ds,y\n{other},1,5\n") == {other: [5]}


def block(title, times):
    return lines(f"-----\n{title}\nFrom {times[0]}\n-----\ntime,kWh", "{t},{y}", times) + " \n"


@pytest.mark.parametrize("mark", [": ", ","])
def test_titles_name_tables_that_share_their_times(read, mark):
    text = block(f"Flow{mark}in", HOURS) + block(f"Flow{mark}out", HOURS)
    name = "Flow" + mark.replace(",", " ")
    assert read(text).rows() == samples(f"{name}in", HOURS) + samples(f"{name}out", HOURS)


def test_tables_that_follow_on_are_one_series(read):
    table = read(block("Page one", HOURS[:24]) + block("Page two", HOURS[24:]))
    assert table.rows() == samples("kWh", HOURS[:24]) + samples("kWh", HOURS[24:])


def test_a_table_of_one_row_above_the_data(read):
    rows = "".join(f"2025-01-13;{hour:02}:00:00;{hour}.5;G\n" for hour in range(12))
    period = "From;To;Height;Latitude;Longitude\n1990-01-01 00:00;2025-02-01 00:00;4.5;50.1;8.2\n"
    table = read(f"{period}\nDate;Time;Temp;Quality\n{rows}")
    assert table["y"].to_list() == [hour + 0.5 for hour in range(12)]


def test_a_lone_number_that_could_be_the_time(read):
    with pytest.warns(InputWarning, match='"base" could be seconds since 1970'):
        read("level,base\n3.5,1736726400\n2.5,\n4.5,\n")


def test_a_value_with_a_flag_after_a_comma(read):
    with pytest.warns(InputWarning, match="may be a value and a flag"):
        read('time,temp\n2025-01-13 00:00,"+0061,1"\n2025-01-13 01:00,"+0056,1"\n')


def test_a_primary_key_with_gaps_is_no_id(read):
    rows = (
        f"{7 * (2 * n + k)},{'ab'[k]},2025-01-13 {n:02}:00,{n}.5" for n in range(5) for k in (0, 1)
    )
    table = read("\n".join(["id,sensor,time,temp", *rows]))
    assert table["unique_id", "y"].rows() == [(name, n + 0.5) for n in range(5) for name in "ab"]
