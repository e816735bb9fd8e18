"""With a tiny budget of memory, commands give what they give in memory."""

import re
import tempfile
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ptjax import Forecaster, Naive
from ptjax.memory import ROW_BYTES
from ptjax.partitions import runner
from tests import hourly
from tests.cli.uneven import MONDAY, series, uneven_fleet

ROWS = uneven_fleet()
_LAST_HOUR = (datetime(9999, 12, 31, 23) - MONDAY) / timedelta(hours=1)  # with none to forecast
FORECAST = ("forecast", "--model", "naive", "--season", 3, "--horizon", 3, "--level", 80)


@pytest.fixture
def streamed(ptjax, monkeypatch):
    """Run a command with room for few rows, and check that it worked in parts."""

    def run(*args, rows=150):
        seen, work = [], runner._work
        with monkeypatch.context() as patch:
            patch.setenv("PTJAX_MEMORY", str(4 * rows * ROW_BYTES))
            patch.setattr(runner, "_work", lambda *a: seen.append(a) or work(*a))
            result = ptjax(*args)
        assert result.code or len(seen) > 1
        return result

    return run


def write(files):
    for name, rows in files.items():
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        (rows.write_csv if name.endswith(".csv") else rows.write_parquet)(Path("in", name))
    return "in"


def gist(run):
    """Which series a warning gives as examples depends on the order that they are met in."""
    lines = re.sub(r"which for .*|is new to \w+|'[^']*'", "", run.err).splitlines()
    return run.code, run.out, sorted(lines)


def by(key, name):
    return {name.format(*value): rows for value, rows in ROWS.group_by(key)}


SHUFFLED = ROWS.sample(fraction=1, shuffle=True, seed=0)
PUMPS = ROWS.filter(pl.col("unique_id").str.starts_with("pump"))
WIDE = PUMPS.pivot("unique_id", index="ds")
AUTUMN = [datetime(2025, 10, 26) + timedelta(minutes=5 * n) for n in [*range(36), *range(24, 90)]]
LAYOUTS = {
    "one file": {"all.parquet": SHUFFLED},
    "by id": by("unique_id", "{}.parquet"),
    "hive by day": by(pl.col("ds").dt.date(), "day={}/part-0.parquet"),
    "shuffled": {f"{n}.parquet": rows for n, rows in enumerate(SHUFFLED.iter_slices(150))},
    "hive by id": {
        name: rows.drop("unique_id") for name, rows in by("unique_id", "id={}/0.parquet").items()
    },
    "wide": {"a.parquet": WIDE[:20], "b.parquet": WIDE[20:]},
    "no times": {"a.parquet": PUMPS.sort("ds").drop("ds")},
    "clashing ids": {"a.parquet": PUMPS, "b.parquet": PUMPS.with_columns(pl.col("y") + 1)},
    "mixed": {
        "a.parquet": PUMPS[:200].cast({"ds": pl.Datetime("ns", "UTC")}),
        "b.csv": PUMPS[200:],
        "c.parquet": PUMPS[:5].select("unique_id"),
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_forecasts_however_the_rows_are_spread(ptjax, streamed, layout):
    expected = ptjax(*FORECAST, write(LAYOUTS[layout]))
    assert expected.code == 0
    assert gist(streamed(*FORECAST, "in")) == gist(expected)


def test_short_series_follow_the_whole_fleet(streamed):
    twice = pl.col("unique_id").str.starts_with("twice")  # in two files, one would be a correction
    files = {name: rows.filter(~twice) for name, rows in LAYOUTS["shuffled"].items()}
    run = streamed(*FORECAST, write(files | {"twice.parquet": uneven_fleet().filter(twice)}))
    first = pl.read_csv(run.out.encode(), try_parse_dates=True).group_by("unique_id").first()
    hours = {name: (time - MONDAY) / timedelta(hours=1) for name, time in first[:, :2].rows()}
    assert [hours[name] for name in ("lone-0", "lone-5", "pair-1", "new-desk-2")] == [2, 52, 8, 168]
    assert run.err.count("Warning") == 2
    assert "3 rows averaged" in run.err


def test_the_hour_that_comes_twice_may_lie_in_two_slices(ptjax, streamed):
    write({"a.parquet": pl.DataFrame({"unique_id": "a", "ds": AUTUMN, "y": range(len(AUTUMN))})})
    command = (*FORECAST, "in", "--time-zone", "Europe/Berlin")
    assert streamed(*command, rows=50) == ptjax(*command)._replace(err="")


@pytest.mark.parametrize("change", [16, 18])  # between two slices, and within one
def test_columns_may_not_change_roles_within_a_file(streamed, change):
    site = pl.Series(["north"] * change + ["south"] * (40 - change))
    write({"a.parquet": WIDE.select("ds", "pump-0", "pump-1", site=site)})
    run = streamed(*FORECAST, "in", rows=45)
    assert run.code == 2
    assert "other roles. Pass --id-col" in run.err


def test_few_rows_with_a_large_state_are_streamed_too(ptjax, streamed):
    write({"a.parquet": pl.concat(series(f"s{n}", [0, 1]) for n in range(40))})
    assert streamed(*FORECAST, "in", rows=100) == ptjax(*FORECAST, "in")


def test_files_a_picture_and_a_terminal(ptjax, streamed, terminal):
    write({"a.parquet": PUMPS})
    ptjax(*FORECAST, "in", "--output", "whole.parquet")
    streamed(*FORECAST, "in", "--output", "parts.parquet", "--plot", "a.svg", "--plot-id", "pump-7")
    assert_frame_equal(pl.read_parquet("parts.parquet"), pl.read_parquet("whole.parquet"))
    assert "pump-7" in Path("a.svg").read_text()
    expected = terminal(*FORECAST, "in").out
    assert "20 of 24 rows" in expected
    assert streamed(*FORECAST, "in").out == expected


def test_a_state_goes_back_and_forth_between_memory_and_parts(ptjax, streamed):
    hour = (pl.col("ds") - MONDAY).dt.total_hours()
    streamed = partial(streamed, rows=50)
    late = ROWS.filter(hour > 70, pl.col("unique_id") == "desk-0")
    days = [ROWS.filter(hour < 3), ROWS.filter(hour < 68), late, ROWS.clear(), ROWS]
    for rows, run in zip(days, [streamed, ptjax, streamed, streamed, streamed], strict=True):
        expected = ptjax(*FORECAST, write({"a.parquet": rows}), "--state", "whole")
        assert expected.code == 0
        assert gist(run(*FORECAST, "in", "--state", "parts")) == gist(expected)
    assert Path("parts").read_bytes().count(b"ptjax checkpoint") > 1
    assert_frame_equal(Forecaster.load("parts").describe(), Forecaster.load("whole").describe())
    assert (
        "conflicts with parts" in streamed("forecast", "in", "--state", "parts", "--depth", 2).err
    )


def test_parts_without_new_rows_take_on_the_look_of_the_others(ptjax, streamed):
    old = PUMPS.rename({"unique_id": "meter"}).cast({"y": pl.Float32}).to_pandas()
    old["ds"] = old["ds"].dt.tz_localize("Europe/Berlin") + timedelta(microseconds=5)
    for name in ("whole", "parts"):
        Forecaster(Naive(3)).fit(old, "meter").save(name)
    write({"a.parquet": series("new", [90]).cast({"ds": pl.Datetime("ms", "UTC")})})
    expected = ptjax(*FORECAST, "in", "--state", "whole")
    assert gist(streamed(*FORECAST, "in", "--state", "parts", rows=10)) == gist(expected)
    loaded, whole = (Forecaster.load(name).predict(1) for name in ("parts", "whole"))
    assert_frame_equal(loaded, whole)


def test_an_error_in_a_late_part_changes_no_file(streamed):
    streamed(*FORECAST, write({"a.parquet": PUMPS}), "--state", "state", "--output", "out.csv")
    before = [Path(name).read_bytes() for name in ("state", "out.csv")]
    write({"b.parquet": series("pump-new", [_LAST_HOUR])})
    run = streamed(*FORECAST, "in", "--state", "state", "--output", "out.csv")
    assert (run.code, "series 'pump-new'" in run.err) == (2, True)
    assert [Path(name).read_bytes() for name in ("state", "out.csv")] == before
    assert not list(Path().glob(".*.tmp"))


def test_a_temporary_folder_without_room(streamed, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "absent")
    run = streamed(*FORECAST, write(LAYOUTS["by id"]))
    assert (run.code, run.err.count("\n"), "Set TMPDIR" in run.err) == (2, 1, True)


def test_sweep(ptjax, streamed):
    command = ("sweep", write(LAYOUTS["hive by day"]), "--model", "naive", "--rates", "1,3")
    assert gist(streamed(*command)) == gist(ptjax(*command))
    assert "No sample could be scored" in streamed(*command, "--warmup", 99).err


def test_the_default_model_streams_with_and_without_a_state(streamed):
    hourly.ROWS.write_parquet("all.parquet")
    hourly.assert_same(streamed(*hourly.FORECAST, "all.parquet", rows=500).out, hourly.expected())
    for rows in (hourly.EARLY, hourly.LATE):
        rows.write_parquet("new.parquet")
        run = streamed(*hourly.FORECAST, "new.parquet", "--state", "state", rows=500)
    hourly.assert_same(run.out, hourly.expected())


def test_a_file_that_fails_half_way_leaves_no_rows_behind(ptjax, streamed):
    site = pl.Series(["north"] * 20 + ["south"] * 20)
    expected = ptjax(*FORECAST, write({"a.parquet": PUMPS}))
    write({"b.parquet": WIDE.select("ds", x="pump-0", z="pump-1", site=site)})
    run = streamed(*FORECAST, "in", rows=45)
    assert (run.out, "Skipped in/b.parquet" in run.err) == (expected.out, True)
