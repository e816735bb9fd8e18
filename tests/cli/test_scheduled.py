"""Scheduled jobs with the default model, whose exports go wrong in the usual ways."""

from datetime import timedelta
from pathlib import Path

import polars as pl
import pytest

from ptjax import Forecaster
from ptjax.memory import ROW_BYTES
from tests import hourly
from tests.hourly import EARLY, LATE, ROWS

NAME = ROWS["unique_id"][0]
OTHERS = pl.col("unique_id") != NAME


@pytest.fixture(params=["in memory", "streamed"])
def job(request, ptjax, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setenv("PTJAX_MEMORY", str(4_000 * ROW_BYTES))

    def run(rows, *options, command=hourly.FORECAST):
        rows.write_csv("export.csv")
        result = ptjax(*command, "export.csv", "--state", "s", *options)
        assert result.code == 0, result.err
        return result

    return run


def test_a_row_dated_years_ahead(job):
    job(EARLY)
    wrong = LATE[:1].with_columns(pl.col("ds").dt.replace(year=2046))
    assert f"the row of {NAME!r} at {wrong['ds'].item()}" in job(pl.concat([LATE[:12], wrong])).err
    hourly.assert_same(job(LATE[12:]).out, hourly.expected())


def test_empty_rows_and_a_last_value_that_is_corrected(job):
    last = pl.col("ds") == EARLY["ds"].max()
    first = EARLY.with_columns(y=pl.when(last).then(0.3 * pl.col("y")).otherwise("y"))
    run = job(pl.concat([first, LATE.with_columns(y=None)], how="vertical_relaxed"))
    assert f"is at {EARLY['ds'].max()}, but forecasts start after" in run.err
    hourly.assert_same(job(ROWS).out, hourly.expected())


def test_drop_retires_a_series_or_lets_it_learn_again(job):
    job(EARLY.with_columns(y=pl.when(OTHERS).then("y").otherwise(65_535)))
    for told in ("", "Could not drop"):  # the command can be repeated
        run = job(LATE.filter(OTHERS), "--drop", NAME)
        assert told in run.err
        hourly.assert_same(run.out, hourly.expected().filter(OTHERS))
    hourly.assert_same(job(ROWS).out, hourly.expected())


def test_a_silent_sensor_raises_one_alarm(job):
    job(EARLY, "--silence", "3h", command=["detect"])
    found = [job(rows.filter(OTHERS), command=["detect"]).out for rows in LATE.iter_slices(120)]
    silent = [[line for line in out.splitlines() if line.endswith("silent")] for out in found]
    due = EARLY["ds"].max() + timedelta(hours=3)
    assert silent == [[f"{NAME},{due},,,{10 / 3},true,silent"], []]


def test_aggregate_is_kept_by_the_state(ptjax):
    halves = pl.concat([ROWS, ROWS.with_columns(pl.col("ds") + timedelta(minutes=30))])
    halves = halves.with_columns(pl.col("y") / 2).sort("ds")
    halves[:-36].write_csv("first.csv")
    halves[-36:].write_csv("next.csv")
    ptjax("forecast", "first.csv", "--state", "s", "--freq", "h", "--aggregate", "sum")
    run = ptjax(*hourly.FORECAST, "next.csv", "--state", "s")
    assert run.err == "" and Forecaster.load("s").aggregate == "sum"
    hourly.assert_same(run.out, hourly.expected())
    run = ptjax("forecast", "next.csv", "--state", "s", "--aggregate", "last")
    assert run.code == 2 and "made with --aggregate sum" in run.err


def test_options_that_cannot_work(ptjax, meters):
    for options, message in [
        (["--drop", "7"], "Pass --state"),
        (["--aggregate", "median"], "--aggregate is 'median'"),
        (["--silence", "long", "--state", "s"], "--silence is 'long'"),
    ]:
        run = ptjax("detect", meters, *options)
        assert run.code == 2 and message in run.err and not Path("s").exists()
