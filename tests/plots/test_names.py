"""A name in a picture is plain text, whatever matplotlib would make of it."""

import io

import numpy as np
import polars as pl
import pytest
from matplotlib.text import Text

import ptjax
from ptjax import Forecaster, Naive, plots

DF = pl.DataFrame({"unique_id": "a", "ds": range(40), "y": np.arange(40.0) % 7})


def forecast(name):
    ahead = Forecaster(Naive()).fit(DF).predict(3, 80)
    return plots.plot_forecast(DF, ahead.rename(lambda column: column.replace("Naive", name)))


def backtest(name):
    cv = Forecaster(Naive()).cross_validation(3, DF)
    return plots.plot_backtest(cv.with_columns(pl.col("y").alias(name)))


def scores_title(name):
    return plots.plot_scores(ptjax.backtest(DF, 3, Naive(7)), name)


def sweep_title(name):
    return plots.plot_sweep(ptjax.sweep_table(DF, Naive(7), [1, 2]), name)


def sweep(name):
    errors = ptjax.sweep_table(DF, Naive(7), [1, 2])
    own = errors.filter(pl.col("model") == errors["model"][-1]).with_columns(model=pl.lit(name))
    return plots.plot_sweep(pl.concat([errors, own]))


def patterns_title(name):
    return plots.plot_patterns(ptjax.pattern_table(DF), name)


@pytest.mark.parametrize(
    ("draw", "name"),
    [
        (draw, "$x_$")
        for draw in (forecast, backtest, sweep, scores_title, sweep_title, patterns_title)
    ]
    + [(draw, "_hidden") for draw in (forecast, backtest, sweep)],
)
def test_a_name_is_drawn_as_it_is(draw, name):
    figure = draw(name)
    figure.savefig(io.BytesIO(), dpi=20)
    texts = figure.texts if "title" in draw.__name__ else figure.legends[0].findobj(Text)
    assert [text.get_parse_math() for text in texts if name in text.get_text()] == [False]
