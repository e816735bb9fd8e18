import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from utilsforecast.evaluation import evaluate
from utilsforecast.losses import coverage, mae

from ptjax import Forecaster, InputError, InputWarning, Naive


def table(**series):
    rows = [(name, 10 * t, y) for name, values in series.items() for t, y in enumerate(values)]
    schema = {"unique_id": pl.String, "ds": pl.Int64, "y": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")


@pytest.mark.parametrize("step_size", [1, 3, 7])
def test_each_window_is_a_fit_on_what_came_before(step_size):
    rng = np.random.default_rng(0)
    df = table(b=rng.normal(size=30), a=rng.normal(size=41))
    result = Forecaster(Naive(2)).cross_validation(3, df, 3, step_size, level=80)
    expected = []
    for back in 3 + step_size * np.arange(3):
        past = df.filter(pl.col("ds") <= pl.col("ds").max().over("unique_id") - 10 * back)
        cutoffs = past.group_by("unique_id").agg(cutoff=pl.col("ds").max())
        forecasts = Forecaster(Naive(2)).fit(past).predict(3, level=80)
        expected.append(df.join(cutoffs, "unique_id").join(forecasts, ["unique_id", "ds"]))
    names = ["unique_id", "ds", "cutoff", "y", "Naive", "Naive-lo-80", "Naive-hi-80"]
    assert_frame_equal(result, pl.concat(expected)[names].sort("unique_id", "cutoff", "ds"))


def test_short_series_and_missing_samples_lose_only_their_own_rows():
    df = table(a=[1, 2, 3, None, 5, np.inf], b=[None, None, 7, 8, 9], c=[4], d=[None] * 6)
    with pytest.warns(InputWarning) as caught:
        result = Forecaster(Naive()).cross_validation(2, df, n_windows=2, step_size=2)
    assert "Series 'b', 'c', 'd': too short for 2 windows" in str(caught[-1].message)
    expected = [("a", 20, 10, 3, 2), ("a", 40, 30, 5, 3), ("b", 30, 20, 8, 7), ("b", 40, 20, 9, 7)]
    assert result.rows() == expected


def test_what_was_learnt_is_neither_used_nor_changed():
    fleet, seen = Forecaster(Naive()).fit(table(a=[8, 9])), []
    result = fleet.cross_validation(1, table(a=[1, 2, 3]), 2, progress=lambda *n: seen.append(n))
    assert result["Naive"].to_list() == [1, 2]
    assert seen[-1] == (2, 2)
    assert fleet.predict(1).rows() == [("a", 20, 9)]


@pytest.mark.parametrize("kind", [lambda df: df, pl.from_pandas])
def test_utilsforecast_takes_the_result_unchanged(kind):
    times = pd.date_range("2025-03-29", periods=40, freq="h", tz="Europe/Berlin")
    df = pd.DataFrame({"meter": "m", "at": times, "kw": np.arange(40.0)}).drop(index=38)
    names = {"id_col": "meter", "time_col": "at", "target_col": "kw"}
    result = Forecaster(Naive()).cross_validation(3, kind(df), level=[80], **names)
    assert list(result["cutoff"]) == [times[36]] * 2
    scores = evaluate(result, [mae, coverage], level=[80], **names)
    inside = np.mean(np.asarray(result["kw"] <= result["Naive-hi-80"]))
    assert list(scores["Naive"]) == [2, inside]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"h": 0}, "horizon h is 0"),
        ({"h": 3}, "No series has a sample before its last 3 steps"),
        ({"n_windows": 0}, "n_windows is 0"),
        ({"step_size": -1}, "step_size is -1"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        Forecaster(Naive()).cross_validation(**{"h": 1, "df": table(a=[1, 2, 3]), **arguments})
