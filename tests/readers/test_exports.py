"""Small files in the manner of real loggers, portals and historians."""

import io
import warnings
import zipfile
from datetime import datetime

import pytest

from ptjax import InputError, InputWarning

MIDNIGHT, ONE = "2024-06-13T00:00", "2024-06-13T01:00"

# The text, the samples of each series, the first and last time, and words of the only warning.
EXPORTS = {
    "events beside the samples": (
        '"#","Date Time","Temp","Stopped"\n1,06/13/24 12:00:00 AM,1.5,\n'
        "2,06/13/24 01:00:00 AM,2.5,\n3,06/13/24 01:12:31 AM,,Logged\n",
        {"Temp": [1.5, 2.5]},
    ),
    "a counter of any name, and a serial number written once": (
        "Fridge,Time,Celsius,Serial Number\n1,2024-06-13 00:00,0.5,0100\n"
        + "".join(f"{i + 1},2024-06-13 {i // 12:02}:{i % 12 * 5:02},0.5\n" for i in range(1, 13)),
        {"0100": [0.5] * 13},
    ),
    "a table of details above a narrower one": (
        f"Meter;Kind;From;Unit\n123;load;13/06/2024;W\nHorodate;Valeur\n{MIDNIGHT};5\n{ONE};6\n",
        {"Valeur": [5, 6]},
    ),
    "a station's place, and parts of the time": (
        "STATION,LATITUDE,Longitude (x),DATE,Year,Day,TMAX\n"
        f"a,40.6,-73.7,{MIDNIGHT},2024,13,1\na,40.6,-73.7,{ONE},2024,13,2\n",
        {"a": [1, 2]},
    ),
    "a place that moves": (
        f"time,lat,speed\n{MIDNIGHT},40.6,1\n{ONE},40.7,2\n",
        {"lat": [40.6, 40.7], "speed": [1, 2]},
    ),
    "the end of each interval": (
        "TIMESTAMP_START,TIMESTAMP_END,TA\n202406130000,202406130100,1\n"
        "202406130100,202406130200,2\n",
        {"TA": [1, 2]},
    ),
    "mm for months and minutes": (
        "#YY MM DD hh mm WSPD\n#yr mo dy hr mn m/s\n2024 06 13 00 00 1.5\n2024 06 13 01 00 2.5\n",
        {"WSPD": [1.5, 2.5]},
    ),
    "day of the year and hours with fractions": (
        "Year,DOY,Hour,Tair\n2024,165,0,1\n2024,165,0.5,2\n2024,165,1,3\n",
        {"Tair": [1, 2, 3]},
    ),
    "a heading that spells the format": (
        "# YYYYMMDD,HH,T\n20240613,0,5\n20240613,1,7\n",
        {"T": [5, 7]},
    ),
    "epoch times under the name clock": (
        "itemid,clock,value\n7,1718236800,1\n7,1718240400,2\n",
        {"7": [1, 2]},
    ),
    "switches": (
        f"time,pump,flow\n{MIDNIGHT},True,1.5\n{ONE},False,2.5\n",
        {"pump": [1, 0], "flow": [1.5, 2.5]},
    ),
    "off among readings is no zero": (
        f"entity_id,state,time\nfan,on,{MIDNIGHT}\nfan,off,{ONE}\n"
        f"hall,21.5,{MIDNIGHT}\nhall,off,{ONE}\n",
        {"fan": [1, 0], "hall": [21.5, None]},
        '"off" is not a number',
    ),
    "a serial number with letters is no amount": (
        f"time;Register;Serie;Volume\n{MIDNIGHT};in;1SAG11;1,5\n{ONE};in;1SAG11;2,5\n",
        {"Volume": [1.5, 2.5]},
    ),
    "a tag whose samples never coincide": (
        f"_time,_value,_field,room\n{MIDNIGHT},1,t,x\n2024-06-13T00:30,2,t,x\n"
        f"2024-06-13T00:10,3,t,z\n{ONE},4,t,z\n",
        {"x": [1, 2], "z": [3, 4]},
    ),
    "text that changes within a series": (
        f"sensor,time,value,mode\nx,{MIDNIGHT},1,a\nx,2024-06-13T00:30,2,b\nx,{ONE},3,a\n",
        {"x": [1, 2, 3]},
        '"mode".*--id-col',
    ),
    "a tag that is a number": (
        f"_time,_value,_field,floor\n{MIDNIGHT},1,t,1\n{ONE},2,t,1\n"
        f"{MIDNIGHT},3,t,2\n{ONE},4,t,2\n",
        {"t/1": [1, 2], "t/2": [3, 4]},
        '"floor" was taken for the id',
    ),
    "two ids that are numbers": (
        "date,shop,shelf,sales\n"
        + "".join(f"{t},{a},{b},{a}{b}\n" for t in (MIDNIGHT, ONE) for a in "12" for b in "12"),
        {"1/1": [11, 11], "1/2": [12, 12], "2/1": [21, 21], "2/2": [22, 22]},
        '"shop", "shelf" were taken for the id',
    ),
    "a row a day": (
        "MPAN,Date,00:00,00:30,01:00,Total\n12,13/06/2024,1,2,3,6\n",
        {"12": [1, 2, 3]},
    ),
    "a row a day, with a column for the long day in autumn": (
        "Date,00:00,01:00,01:00\n13/06/2024,1,2,\n13/06/2024,3,4,\n",
        {"value": [1, 3, 2, 4, None, None]},
    ),
    "a counter in the last column": (
        "time,a,Line#\n"
        + "".join(f"2024-06-13 {i // 12:02}:{i % 12 * 5:02},0.5,{i}\n" for i in range(13)),
        {"a": [0.5] * 13},
    ),
    "a time for each series": (
        f"Flow Time;Flow;Level Time;Level\n{MIDNIGHT};1,5;{ONE};7\n2024-06-13T00:30;2,5;;\n",
        {"Flow": [1.5, 2.5], "Level": [7]},
    ),
    "the time of a peak": (
        f"TIMESTAMP,WS_Max,WS_TMx,T\n{MIDNIGHT},1,2024-06-12T23:17,5\n{ONE},2,2024-06-13T00:41,6\n",
        {"WS_Max": [1, 2], "T": [5, 6]},
    ),
    "an index saved twice": (
        f"Unnamed: 0.1,Unnamed: 0,time,a\n0,0,{MIDNIGHT},5\n1,1,2024-06-13T00:30,5\n2,2,{ONE},6\n",
        {"a": [5, 5, 6]},
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_exports(read, export):
    text, expected, *warning = EXPORTS[export]
    with pytest.warns(InputWarning, match=warning[0]) if warning else warnings.catch_warnings():
        table = read(text)
    assert dict(table.group_by("unique_id").agg("y").rows()) == expected
    stamps = table["ds"].dt.strftime("%Y-%m-%dT%H:%M")
    assert (stamps.min(), stamps.max()) == (MIDNIGHT, ONE)


@pytest.mark.parametrize(
    "cells",
    [
        "'2024-06-13 15:00",
        "[2024-06-13 15:00:00]",
        "15:00:00 13/06/2024",
        "Jun 13 2024 @ 15:00:00.000",
        "20240613:1500",
        "2024061315:00",
        "13.06.2024 15:00 - 13.06.2024 16:00",
        "2024-06-13T15:00:00+02:00[Europe/Berlin]",
        "2024-06-13 15:00:00 Europe/Berlin",
        "2024-06-13 15:00:00 IST",
        "6/13/24;3:00 p",
        "13.06.2024;15:00 Uhr",
        "2024-06-13;15:00 - 15:30",
        "2024-06-13;15:00-15:30",
    ],
)
def test_spellings_of_three_o_clock(read, cells):
    header = "date;time;a" if ";" in cells else "time;a"
    ((name, time, value),) = read(f"{header}\n{cells};5\n").rows()
    assert (name, time.replace(tzinfo=None), value) == ("a", datetime(2024, 6, 13, 15), 5)


@pytest.mark.parametrize("cell", ["2024-W24", "2024-06-10/2024-06-16"])
def test_weeks_go_by_their_first_day(read, cell):
    assert read(f"week,a\n{cell},1\n")["ds"].to_list() == [datetime(2024, 6, 10)]


def test_spans_of_time(read):
    with pytest.warns(InputWarning, match="1970-01-01"):
        table = read(",a\n0 days 12:00:00,1\n2 days 12:00:00,2\n")
    assert table["ds"].to_list() == [datetime(1970, 1, 1, 12), datetime(1970, 1, 3, 12)]


def test_a_clock_beside_the_date_settles_its_order(read):
    text = "Date,Time,a\n24/06/13,22:00,1\n24/06/13,23:00,2\n24/06/14,00:00,3\n24/06/14,01:00,4\n"
    assert read(text)["ds"][-1] == datetime(2024, 6, 14, 1)


def test_a_clock_that_cannot_be_read_is_no_id(read):
    with pytest.raises(InputError, match="is not a time"):
        read("date,time,a\n2024-06-13,10:00 sharp,1\n2024-06-13,11:00 sharp,2\n")


def test_a_named_time_that_cannot_be_read(read):
    with pytest.warns(InputWarning, match='no times in "start time".*--time-format'):
        assert read("a,start time\n1,dawn\n2,noon\n")["ds"].to_list() == [0, 1]


def test_the_last_interval_of_a_day_ends_on_the_next(read):
    table = read("Date,12:00,00:00\n2024-06-13,1,2\n")
    assert table["ds"].to_list() == [datetime(2024, 6, 13, 12), datetime(2024, 6, 14)]


def test_a_row_a_year(read):
    months = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
    table = read(f"Year,{months}\n2023,{','.join(map(str, range(1, 13)))}\n")
    assert table.select("ds", "y").rows() == [(datetime(2023, m, 1), m) for m in range(1, 13)]


def test_months_by_name(read):
    table = read("Year,Month,a\n2023,Dec,1\n2024,January,2\n")
    assert table["ds"].to_list() == [datetime(2023, 12, 1), datetime(2024, 1, 1)]


def test_names_that_only_look_like_parts_of_the_time(series):
    assert series("Date,HR\n2024-06-13,55\n2024-06-14,52\n") == {"HR": [55, 52]}
    assert series("Year,Month,Day,Hour,mm\n2024,6,13,0,3\n") == {"mm": [3]}


def test_quarter_hours_as_numbers(read):
    table = read("date,time,a\n2024-06-13,45,1\n2024-06-13,100,2\n")
    assert table["ds"].to_list() == [datetime(2024, 6, 13, 0, 45), datetime(2024, 6, 13, 1)]


def test_a_mode_that_changes_with_the_clocks_is_no_id(series):
    hours = [*range(10), 8, 9]
    rows = (f"2024-06-13 0{hour}:00,{int(row > 9)},0.5\n" for row, hour in enumerate(hours))
    assert list(series("time,mode,a\n" + "".join(rows))) == ["mode", "a"]


def test_rows_without_an_id_among_many_with_one(series):
    rows = (f"{t},{'' if t % 3 else 'a'},{t}\n" for t in range(6))
    with pytest.warns(InputWarning, match="no id"):
        assert series("time,sensor,value\n" + "".join(rows)) == {"a": [0, 3]}


def test_dates_without_marks_or_a_header(read):
    with pytest.warns(InputWarning, match="spells dates"):
        table = read("".join(f"x,2024061{day},{day}.5\n" for day in range(3)))
    assert table.row(2) == ("x", datetime(2024, 6, 12), 2.5)


def test_several_id_columns_by_name(series):
    text = "t,v,a,b,c\n1,5,x,01,7\n1,6,x,02,7\n"
    assert series(text, id_col="a,b", target_col="v") == {"x/01": [5], "x/02": [6]}


def test_zip_archive_of_one_file(series):
    def packed(*names):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            for name in names:
                archive.writestr(name, "time,a\n1,5\n")
        return buffer.getvalue()

    assert series(packed("x.csv", "__MACOSX/x.csv")) == {"a": [5]}
    assert series(packed("x.csv", "z.csv")) == {"x": [5], "z": [5]}
