from functools import partial

import numpy as np
import polars as pl
import pytest
from utilsforecast import losses

from ptjax import Forecaster, InputError, InputWarning, Naive, backtest
from ptjax.datasets import sensor_fleet
from ptjax.fleet.backtest import plan_windows
from ptjax.panel.ragged import Ragged


def table_of(**series):
    rows = [(name, t, y) for name, values in series.items() for t, y in enumerate(values)]
    schema = {"unique_id": pl.String, "ds": pl.Int64, "y": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")


def table_of_scores(df, **options):
    return backtest(df, 6, {"two": Naive(2)}, n_windows=3, step_size=5, **options)


def scores_of(df, **options):
    return table_of_scores(df, **options).drop_nulls("unique_id")


def summary_of(df):
    return table_of_scores(df).filter(pl.col("unique_id").is_null())


def series_of(*lengths):
    return Ragged(np.ones(sum(lengths)), np.array(lengths))


@pytest.mark.parametrize(
    ("name", "season"), [("two", 2), ("last-value", 1), ("seasonal-naive", 24)]
)
def test_scores_are_those_of_utilsforecast(name, season):
    df = sensor_fleet(3, hours=100).upsample("ds", every="1h", group_by="unique_id")
    df = df.fill_null(strategy="forward")
    cv = Forecaster(Naive(season)).cross_validation(6, df, 3, 5, level=[80])
    learnt = df.filter(pl.col("ds") <= cv["cutoff"].min())
    bounds = {"Naive": ["Naive-lo-80", "Naive-hi-80"]}
    references = {
        "mae": losses.mae,
        "rmse": losses.rmse,
        "mase": partial(losses.mase, seasonality=24, train_df=learnt),
        "pinball": lambda cv, _: losses.mqloss(cv, bounds, np.array([0.1, 0.9])),
        "coverage-80": partial(losses.coverage, level=80),
    }
    found = scores_of(df).filter(model=name)
    for measure, loss in references.items():
        expected = loss(cv.drop("cutoff"), ["Naive"]).sort("unique_id")["Naive"]
        np.testing.assert_allclose(found[measure], expected, rtol=1e-9, err_msg=measure)


def test_a_large_series_has_no_more_say_than_the_others():
    walks = np.random.default_rng(0).normal(size=(3, 40)).cumsum(axis=1)
    small, large = (
        summary_of(table_of(a=walks[0], b=walks[1], c=walks[2] * scale))
        for scale in (2.0**10, 2.0**40)
    )
    assert small.equals(large)


def test_short_constant_and_empty_series_stop_nothing():
    df = table_of(constant=[5] * 30, empty=[None] * 30, line=range(30), one=[1])
    with pytest.warns(InputWarning, match="'empty'"):
        scores = table_of_scores(df).filter(model="two")
    assert scores[1:].select("samples", "mae", "mase", "relative_mae").rows() == [
        (18, 0, None, 1),
        (0, None, None, None),
        (18, 4, 4, 4 / 3.5),
        (0, None, None, None),
    ]
    assert scores[0, "mae"] == 2


def test_each_series_has_the_season_of_its_step():
    def cycle(name, step, season):
        ds = pl.datetime_range(pl.datetime(2025, 1, 1), pl.datetime(2026, 1, 1), step).head(80)
        return pl.select(unique_id=pl.lit(name), ds=ds, y=pl.int_range(80) % season)

    scores = scores_of(pl.concat([cycle("daily", "1d", 7), cycle("hourly", "1h", 24)]))
    assert scores.filter(model="seasonal-naive")["mae"].to_list() == [0, 0]


def test_whole_number_times_have_a_season_only_if_given():
    df, done = table_of(a=[0, 5] * 20), []
    assert scores_of(df)["model"].to_list() == ["two", "last-value"]
    scores = scores_of(df, season=2, progress=lambda *work: done.append(work))
    assert scores["mae"].to_list() == [0, 2.5, 0]
    assert done[-1] == (3 * 34, 3 * 34)


def test_windows_without_a_sample():
    with pytest.raises(InputError, match="No sample falls in 3 windows of 6 steps"):
        scores_of(table_of(a=[1] * 10 + [None] * 20))


@pytest.mark.parametrize(
    ("length", "given", "expected"),
    [
        (2, {}, (1, 1, 1)),
        (36, {}, (4, 3, 4)),
        (600, {}, (24, 8, 24)),
        (60_000, {}, (24, 20, 1000)),
        (60_000, {"windows": 5}, (24, 5, 24)),
        (600, {"horizon": 300}, (300, 1, 300)),
        (600, {"horizon": 100, "step_size": 50}, (100, 3, 50)),
    ],
)
def test_default_windows(length, given, expected):
    assert plan_windows(series_of(length), **given) == expected


def test_spread_windows_fit_the_shorter_series_of_a_fleet():
    assert plan_windows(series_of(60_000, 60_000, 6_000, 30, 60_000)) == (24, 20, 100)


def test_the_table_comes_in_the_users_library_with_their_id_column():
    df = table_of(a=[0, 5] * 20).rename({"unique_id": "pump"}).to_pandas()
    scores = backtest(df, 4, Naive(2), id_col="pump")
    assert scores[["model", "pump", "mae"]][2:].values.tolist() == [
        ["Naive(season=2)", "a", 0],
        ["last-value", "a", 2.5],
    ]
