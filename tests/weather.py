"""An hourly fleet that follows the temperature, and what arrays give for it."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

import ptjax

MODEL = ptjax.WeightedTree(season=(24, 168))
IDS, NOW, END = ["a", "b", "c"], 120, 150
_rng = np.random.default_rng(0)
TEMP = 10 + 3 * _rng.normal(size=(len(IDS), END))
Y = 50 - 2 * TEMP + 0.1 * _rng.normal(size=TEMP.shape)


def hour(n):
    return datetime(2025, 1, 6) + timedelta(hours=n)


def rows(start, stop, y=Y, temp=TEMP):
    """Some hours of all series. A number or NaN for `y` or `temp` serves every row."""
    y, temp = (np.full(Y.shape, own, float)[:, start:stop].ravel() for own in (y, temp))
    ids, times = np.repeat(IDS, stop - start), [*map(hour, range(start, stop))] * len(IDS)
    return pl.DataFrame({"unique_id": ids, "ds": times, "y": y, "temp": temp}, nan_to_null=True)


def coming(start=NOW, stop=NOW + 6, temp=TEMP):
    return rows(start, stop, np.nan, temp)


def fitted(*tables):
    return ptjax.Forecaster(covariates="temp").fit(pl.concat(tables or [rows(0, NOW)]))


def assert_forecast(table, start=NOW, y=Y, temp=TEMP):
    """Compare six steps with what arrays give, which know nothing of rows or clocks."""
    table, x = pl.DataFrame(table), np.broadcast_to(temp, Y.shape)[..., None]
    state = ptjax.fit(MODEL, y[:, :start], covariates=x[:, :start])
    point = ptjax.forecast(MODEL, state, 6, covariates=x[:, start : start + 6]).point
    assert table["ds"].to_list() == [*map(hour, range(start, start + 6))] * len(IDS)
    np.testing.assert_allclose(table["WeightedTree"], point.ravel(), rtol=1e-4)
