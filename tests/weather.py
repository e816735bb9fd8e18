"""An hourly fleet that follows the temperature, and what arrays give for it."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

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


def assert_forecast(table, start=NOW, y=Y, temp=TEMP, ids=IDS):
    """Compare six steps with what arrays give, which know nothing of rows or clocks."""
    table = pl.DataFrame(table).filter(pl.first().is_in(ids))
    x = np.broadcast_to(temp, Y.shape)[..., None]
    state = ptjax.fit(MODEL, y[:, :start], covariates=x[:, :start])
    point = ptjax.forecast(MODEL, state, 6, covariates=x[:, start : start + 6]).point
    assert table["ds"].to_list() == [*map(hour, range(start, start + 6))] * len(ids)
    np.testing.assert_allclose(table["WeightedTree"], point[np.isin(IDS, ids)].ravel(), rtol=1e-4)


def lagging(lag):
    """Return a history in which "b" ends early, and a check of a call that forecasts it."""
    stop, hours = NOW - lag, np.arange(END)

    def check(forecast):
        with pytest.warns(ptjax.InputWarning) as caught:
            table = forecast()
        assert [(w.message.kind, w.message.series) for w in caught] == [("lagging series", ("b",))]
        temp = np.where((hours >= stop) & (hours < NOW), np.nan, TEMP)
        assert_forecast(table, stop, temp=temp, ids=["b"])
        assert_forecast(table, ids=["a", "c"])

    return rows(0, NOW).filter((pl.col("unique_id") != "b") | (pl.col("ds") < hour(stop))), check
