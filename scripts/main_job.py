"""Run the scheduled job from end to end in the current folder, and check its values.

scripts/check-least-versions runs this on the oldest libraries that ptjax allows.
"""

import subprocess
import sys
from datetime import date, datetime, timedelta
from pathlib import Path

import dask.dataframe as dd
import matplotlib.image
import numpy as np
import pandas as pd
import polars as pl
from distributed import Client, LocalCluster

import ptjax

START, DAY = datetime(2025, 1, 6), 24
LEVELS = {"fan": 20.0, "pump": 50.0}
NAIVE = ("--model", "naive", "--season", str(DAY))


def readings(first_day: int, days: int = 1) -> pl.DataFrame:
    """Return a long table of two sensors with a daily cycle."""
    hours = range(first_day * DAY, (first_day + days) * DAY)
    rows = [
        (name, START + timedelta(hours=hour), round(level + 5 * np.sin(2 * np.pi * hour / DAY), 2))
        for name, level in LEVELS.items()
        for hour in hours
    ]
    return pl.DataFrame(rows, ["unique_id", "ds", "y"], orient="row")


def command(*arguments: str) -> pl.DataFrame:
    """Run a command, and return the table that it prints. A job that waits for a lock fails."""
    call = [sys.executable, "-m", "ptjax", *arguments]
    done = subprocess.run(call, stdout=subprocess.PIPE, check=True, timeout=300)
    return pl.read_csv(done.stdout, try_parse_dates=True)


def check_forecast(ahead: pl.DataFrame, day: int, tolerance: float = 1e-9) -> None:
    truth = readings(day)
    np.testing.assert_equal(ahead[:, :2].rows(), truth[:, :2].rows())
    np.testing.assert_allclose(ahead[:, 2], truth["y"], atol=tolerance)


def forecast_twice(ending: str, writer: str, *options: str, tolerance: float = 1e-9) -> None:
    """The second file is half a cycle, so only the saved state can give the right forecast."""
    rows = readings(0, 15)
    early = pl.col("ds") < START + timedelta(days=14.5)
    for name, own in (("early", rows.filter(early)), ("late", rows.filter(~early))):
        getattr(own, writer)(f"{name}.{ending}")
        ahead = command("forecast", f"{name}.{ending}", "--state", f"{ending}.ptjax", *options)
    check_forecast(ahead, 15, tolerance)


def detect_and_draw() -> None:
    spike = (pl.col("unique_id") == "pump") & (pl.col("ds").dt.hour() == 9)
    readings(15).with_columns(pl.col("y") + 40 * spike).write_csv("spike.csv")
    alarms = command("detect", "spike.csv", "--state", "csv.ptjax", "--plot", "alarms.png")
    np.testing.assert_equal(alarms[:, :2].rows(), [("pump", START + timedelta(days=15, hours=9))])
    pixels = np.rint(255 * matplotlib.image.imread("alarms.png")[..., :3])
    assert (pixels == list(bytes.fromhex("d55e00"))).all(axis=2).any(), "no outlier was drawn"


def pandas_dates() -> None:
    days = [date(2025, 1, day) for day in (2, 3, 6, 7, 8, 9, 10)]
    zoned = pd.to_datetime(days).tz_localize("Europe/Berlin")
    for times, monday in ((days, date(2025, 1, 13)), (zoned, zoned[-1] + timedelta(days=3))):
        df = pd.DataFrame({"unique_id": "pump", "ds": times, "y": np.arange(7.0)})
        ptjax.Forecaster(ptjax.Naive(), "B").fit(df).save("pandas.ptjax")
        ahead = ptjax.Forecaster.load("pandas.ptjax").predict(1)
        np.testing.assert_equal(ahead.to_numpy().tolist(), [["pump", monday, 6.0]])


def cluster() -> None:
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **settings) as local, Client(local):
        df = dd.from_pandas(readings(0, 3).to_pandas(), npartitions=2)
        ahead = ptjax.Forecaster(ptjax.Naive(DAY)).fit(df).predict(DAY).compute()
        check_forecast(pl.from_pandas(ahead).sort("unique_id", "ds"), 3)
        readings(0, 3).write_csv("cluster.csv")
        there = ("--scheduler", local.scheduler_address)
        check_forecast(command("forecast", "cluster.csv", *NAIVE, *there), 3)


if __name__ == "__main__":
    if any(Path().glob("*.ptjax")):
        sys.exit("This folder holds checkpoints already. Run the job in an empty one.")
    forecast_twice("csv", "write_csv", tolerance=0.5)  # the default model
    forecast_twice("parquet", "write_parquet", *NAIVE)
    forecast_twice("xlsx", "write_excel", *NAIVE)
    detect_and_draw()
    pandas_dates()
    cluster()
