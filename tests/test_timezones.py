"""Each table keeps to the zone rules of its own library, and files to those of zoneinfo."""

import io
import struct
import time
import zoneinfo
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from pathlib import Path

import dateutil.tz
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import ptjax
from ptjax import Forecaster, InputError, InputWarning, Naive, timezones
from ptjax.cli import main

# Polars knows this place, and has it at -07:00 for ever. Here its government decides otherwise.
PLACE, CHANGE = "America/Creston", datetime(2026, 11, 15, 9, tzinfo=UTC)
WORKDAYS = pd.bdate_range("2026-11-02", "2026-12-11")
NEXT = pd.bdate_range("2026-12-14", periods=6)


def zone_file(hours=-8):
    """TZif version 2: -07:00 until `CHANGE`, and `hours` from UTC after it."""

    def block(width):
        head = b"TZif2" + bytes(15) + struct.pack(">6l", 0, 0, 0, 2, 2, 8)
        changes = struct.pack(f">2{width}2B", -(2**30), int(CHANGE.timestamp()), 0, 1)
        return (
            head
            + changes
            + struct.pack(">lBBlBB", -25200, 0, 0, 3600 * hours, 0, 4)
            + b"OLD\0NEW\0"
        )

    return block("l") + block("q") + b"\nNEW%d\n" % -hours


def forget_rules():
    zoneinfo.ZoneInfo.clear_cache(only_keys=[PLACE])
    timezones._changes.cache_clear()


@pytest.fixture(autouse=True)
def newer_rules(tmp_path_factory):
    folder, before = tmp_path_factory.mktemp("rules"), zoneinfo.TZPATH
    (folder / PLACE).parent.mkdir()
    (folder / PLACE).write_bytes(zone_file())
    zoneinfo.reset_tzpath([str(folder), *before])
    forget_rules()
    yield
    zoneinfo.reset_tzpath(before)
    forget_rules()


def instants(days):
    """Midnight of each day by the new rules, worked out without any library's."""
    hours = np.where(days > CHANGE.replace(tzinfo=None), 8, 7)
    return (days + pd.to_timedelta(hours, "h")).tz_localize("UTC").as_unit("us")


def in_pandas(times, zone=None):
    times = times.tz_convert(zone or zoneinfo.ZoneInfo(PLACE))
    return pd.DataFrame({"unique_id": "a", "ds": times, "y": np.arange(len(times)) % 5.0})


def in_arrow(times):
    ds = pa.array(times).cast(pa.timestamp("us", PLACE))
    return pa.table({"unique_id": ["a"] * len(times), "ds": ds, "y": np.arange(len(times)) % 5.0})


def utc(column):
    column = column.to_arrow() if isinstance(column, pl.Series) else pa.table({"ds": column})["ds"]
    return column.cast(pa.timestamp("us")).to_pylist()


def write_csv(path, stamps):
    path.write_text("time,pump\n" + "".join(f"{t},{n % 5}\n" for n, t in enumerate(stamps)))
    return path


@pytest.fixture
def printed(capsys):
    """Run a command, and return a column of the CSV that it prints."""

    def run(*args, column="ds"):
        with pytest.raises(SystemExit, match="0"):
            main([*map(str, args)])
        out, err = capsys.readouterr()
        assert err.count("Warning") == err.count("no alarm is possible yet")
        return pl.read_csv(out.encode())[column].to_list()

    return run


@pytest.mark.parametrize("table", [in_pandas, in_arrow])
def test_workdays_stay_at_midnight_through_every_call(table, tmp_path):
    df = table(instants(WORKDAYS))
    Forecaster(Naive()).fit(df[:15]).save(tmp_path / "state")
    fleet = Forecaster.load(tmp_path / "state")
    assert utc(fleet.detect(df[15:20])["ds"]) == utc(instants(WORKDAYS[15:20]))
    assert utc(fleet.update(df[20:]).predict(6)["ds"]) == utc(instants(NEXT))
    assert "1bd" in str(fleet)
    assert utc(fleet.cross_validation(7, df)["ds"]) == utc(instants(WORKDAYS[-7:]))
    fleet.predict(1, lazy=True).write(text := io.BytesIO())
    assert text.getvalue().splitlines()[1] == b"a,2026-12-14 00:00:00-08:00,4.0"


def test_a_polars_table_keeps_to_the_rules_of_polars(tmp_path):
    def midnights(days):
        return pl.Series(days.to_numpy("M8[us]")).dt.replace_time_zone(PLACE)

    days = pd.bdate_range(end=WORKDAYS[-1], periods=60)
    df = pl.DataFrame({"unique_id": "a", "ds": midnights(days), "y": 1.0})
    Forecaster(Naive()).fit(df).save(tmp_path / "state")
    fleet = Forecaster.load(tmp_path / "state")
    assert fleet.predict(6)["ds"].equals(midnights(NEXT))
    fleet.predict(1, lazy=True).write(text := io.BytesIO())
    assert b"2026-12-14 00:00:00-07:00" in text.getvalue()
    # A later table in the same zone brings its own rules.
    assert utc(fleet.update(in_pandas(instants(NEXT[:2]))).predict(4)["ds"]) == utc(
        instants(NEXT[2:])
    )


@pytest.mark.parametrize("library", ["zoneinfo:ZoneInfo", "pytz:timezone", "dateutil.tz:gettz"])
@pytest.mark.parametrize("name", ["America/Vancouver", "Europe/Berlin"])
def test_a_checkpoint_keeps_the_library_of_a_pandas_zone(library, name, tmp_path):
    module, function = library.split(":")
    zone = getattr(pytest.importorskip(module), function)(name)
    df = in_pandas(WORKDAYS.tz_localize(zone), zone)
    Forecaster(Naive()).fit(df).save(tmp_path / "state")
    ahead = Forecaster.load(tmp_path / "state").predict(100)["ds"]
    assert type(ahead.dt.tz).__module__ == type(zone).__module__
    assert list(ahead.dt.tz_localize(None)) == list(pd.bdate_range(NEXT[0], periods=100))


@pytest.mark.parametrize("library", ["", "pytz/", "dateutil/"])
@pytest.mark.parametrize(
    "name", ["America/Vancouver", "Australia/Lord_Howe", "Africa/Casablanca", "Pacific/Apia"]
)
def test_offsets_are_those_that_the_library_gives_one_by_one(library, name):
    rules = timezones.tzinfo_of(library + name)
    sparse = np.random.default_rng(0).integers(0, 2**31, 300)
    dense = np.arange(1_317_350_000, 1_317_600_000, 200)  # over a change in Lord Howe
    for seconds in (sparse, dense):
        expected = [datetime.fromtimestamp(s, rules).utcoffset() for s in seconds.tolist()]
        found = timezones.offsets(library + name, seconds * 1000, 1000)
        assert found.astype("m8[ms]").tolist() == expected


def test_a_change_is_found_to_the_second_and_far_times_have_an_offset():
    seconds = np.array([-(10**12), CHANGE.timestamp() - 1, CHANGE.timestamp(), 10**12], np.int64)
    assert timezones.offsets(PLACE, seconds, 1).tolist() == [-25200, -25200, -28800, -28800]


def test_a_large_table_asks_the_library_once_a_day(monkeypatch):
    asked = []

    class Counting(tzinfo):
        def fromutc(self, when):
            asked.append(when)
            return when

    monkeypatch.setattr(timezones, "tzinfo_of", lambda zone: Counting())
    seconds = np.random.default_rng(0).integers(0, 365 * 86_400, 10**6)
    assert not timezones.offsets(PLACE, seconds, 1).any()
    assert 365 <= len(asked) < 500


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="needs to set the machine's zone")
def test_the_zone_of_the_machine(monkeypatch, tmp_path):
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "AAA5BBB,M3.2.0,M11.1.0")
            time.tzset()
            days = pd.date_range("2025-02-20", periods=14, tz=dateutil.tz.tzlocal())
            Forecaster(Naive()).fit(in_pandas(days, days.tz)).save(tmp_path / "state")
            ahead = Forecaster.load(tmp_path / "state").predict(5)["ds"]
            assert [t.isoformat() for t in ahead[3:]] == [
                "2025-03-09T00:00:00-05:00",
                "2025-03-10T00:00:00-04:00",
            ]
    finally:
        time.tzset()


def test_a_zone_without_rules_to_look_up_is_refused():
    nameless = zoneinfo.ZoneInfo.from_file(io.BytesIO(zone_file()))
    with pytest.raises(ValueError, match="has no name"):
        timezones.zone_of(nameless)
    df = pa.table(
        {"unique_id": ["a"], "ds": pa.array([0], pa.timestamp("s", "Mars/Base")), "y": [1]}
    )
    with pytest.raises(InputError, match=r"'ds' has the time zone 'Mars/Base'.*Convert it"):
        Forecaster(Naive()).fit(df)


@pytest.mark.parametrize("memory", ["", "4KB"])
def test_files_keep_to_zoneinfo(printed, tmp_path, monkeypatch, memory):
    monkeypatch.setenv("PTJAX_MEMORY", memory)
    early = write_csv(tmp_path / "early.csv", WORKDAYS[:8])
    late = write_csv(tmp_path / "late.csv", WORKDAYS[8:])
    job = ("--model", "naive", "--state", tmp_path / "state")
    assert printed("forecast", early, "--time-zone", PLACE, "--horizon", 3, *job) == [
        "2026-11-12 00:00:00-07:00",
        "2026-11-13 00:00:00-07:00",
        "2026-11-16 00:00:00-08:00",
    ]
    assert printed("detect", late, "--all", *job)[-1] == "2026-12-11 00:00:00-08:00"
    assert printed("inspect", late, "--time-zone", PLACE, column="step") == ["1bd"]
    assert utc(Forecaster.load(tmp_path / "state").predict(6)["ds"]) == utc(instants(NEXT))


@pytest.mark.filterwarnings("ignore:Put series:ptjax.InputWarning")
@pytest.mark.parametrize("hours", [[23.5], [10, 23.5]])
def test_a_checkpoint_outlasts_new_rules_that_move_a_row_past_midnight(tmp_path, hours):
    last = pd.Timestamp("2026-12-10")
    earlier = last - pd.to_timedelta(np.random.default_rng(0).uniform(1, 1_500, 300), "h")
    times = instants(earlier.append(last + pd.to_timedelta(hours, "h")).round("s"))
    df = in_pandas(times).assign(y=[1.0] * 300 + [7.0] * len(hours))
    Forecaster(Naive(), "D").fit(df).save(path := tmp_path / "state")
    rules = Path(zoneinfo.TZPATH[0], PLACE)
    rules.write_bytes(zone_file(hours=-6))
    forget_rules()
    fleet = Forecaster.load(path)
    midnight = datetime(2026, 12, 12, 6)
    assert (utc(fleet.predict(1)["ds"]), fleet.predict(1)["Naive"][0]) == ([midnight], 7.0)
    later = in_pandas(pd.DatetimeIndex([midnight + timedelta(hours=12)], tz="UTC")).assign(y=9.0)
    fleet.update(later).save(path)
    ahead = Forecaster.load(path).predict(1)
    assert (utc(ahead["ds"]), ahead["Naive"][0]) == ([midnight + timedelta(days=1)], 9.0)


def test_a_parquet_file_keeps_to_zoneinfo(printed, tmp_path):
    pl.from_arrow(in_arrow(instants(WORKDAYS))).write_parquet(path := tmp_path / "a.parquet")
    ahead = printed("forecast", path, "--model", "naive", "--horizon", 6)
    assert ahead == [f"{day}-08:00" for day in NEXT]


def test_read_places_a_repeated_hour_by_zoneinfo(tmp_path):
    stamps = [f"2026-11-15 0{hour}:30" for hour in (0, 1, 1, 2)]
    df = ptjax.read(write_csv(tmp_path / "a.csv", stamps), time_zone=PLACE)
    assert utc(df["ds"]) == [datetime(2026, 11, 15, hour, 30) for hour in (7, 8, 9, 10)]


def test_read_warns_where_polars_shows_days_at_another_hour(tmp_path):
    with pytest.warns(InputWarning, match=f"Polars has other rules for {PLACE}.*ptjax.Files"):
        df = ptjax.read(write_csv(tmp_path / "a.csv", WORKDAYS), time_zone=PLACE)
    assert utc(df["ds"]) == utc(instants(WORKDAYS))


MONTHS = [date(2020, 9, 1), *(date(2020, month, 1) for month in (10, 11, 12)), date(2021, 1, 1)]
OFFSETS = ["+03:30", "-03:30", "+05:45", "+12:45", "-08:00"]


@pytest.mark.parametrize("offset", OFFSETS)
def test_a_files_offset_comes_back_as_given(printed, tmp_path, offset):
    path = write_csv(tmp_path / "a.csv", [f"{day}T00:00{offset}" for day in MONTHS])
    expected = [f"2021-0{month}-01 00:00:00{offset}" for month in range(2, 7)]
    job = ("--model", "naive", "--horizon", 5, "--state", tmp_path / "state")
    assert printed("forecast", path, *job) == expected
    Forecaster.load(tmp_path / "state").predict(5, lazy=True).write(tmp_path / "b.csv")
    assert pl.read_csv(tmp_path / "b.csv")["ds"].to_list() == expected


def test_an_offset_in_a_heading_comes_back_unless_a_zone_is_asked_for(printed, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("Time GMT+03:30,pump\n2021-06-01 10:00,1\n2021-06-01 11:00,2\n")
    job = ("forecast", path, "--model", "naive", "--horizon", 1)
    assert printed(*job) == ["2021-06-01 12:00:00+03:30"]
    assert printed(*job, "--time-zone", "Asia/Tehran") == ["2021-06-01 13:00:00+04:30"]


def test_read_names_a_place_only_for_years_in_which_it_kept_the_offset(tmp_path):
    def shown(year):
        path = write_csv(tmp_path / "a.csv", [f"{year}-06-01T1{h}:00+03:30" for h in (0, 1)])
        return ptjax.read(path)["ds"].dt.to_string("%H:%M%:z")[0]

    assert (shown(2021), shown(2024)) == ("06:30+00:00", "10:00+03:30")
    with pytest.warns(InputWarning, match="Polars has no such offset"):
        ptjax.read(write_csv(tmp_path / "a.csv", [f"{day}T00:00+03:30" for day in MONTHS]))


@pytest.mark.parametrize("as_text", [False, True])
def test_a_tables_offset_comes_back_as_given(as_text, tmp_path):
    zone = timezone(timedelta(hours=3, minutes=30))
    df = in_pandas(pd.DatetimeIndex(MONTHS).tz_localize(zone), zone)
    df = df.assign(ds=[t.isoformat() for t in df["ds"]]) if as_text else df
    Forecaster(Naive()).fit(df).save(tmp_path / "state")
    fleet = Forecaster.load(tmp_path / "state")
    assert fleet.predict(5)["ds"].iloc[-1].isoformat() == "2021-06-01T00:00:00+03:30"
    fleet.predict(5, lazy=True).write(text := io.BytesIO())
    assert text.getvalue().endswith(b"a,2021-06-01 00:00:00+03:30,4.0\n")
