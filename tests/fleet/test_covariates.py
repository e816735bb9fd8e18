import copy
import pickle
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import ptjax
from ptjax import Forecaster, InputError, InputWarning
from ptjax.fleet import change, cohorts
from tests.weather import MODEL, NOW, TEMP, Y, assert_forecast, coming, fitted, hour, lagging, rows

HISTORY, FUTURE = rows(0, NOW), coming().drop("y")


@pytest.fixture(scope="module")
def fleet():
    return fitted()


def later(table, **gap):
    return table.with_columns(pl.col("ds") + timedelta(**gap))


def test_the_forecast_follows_the_coming_values(fleet):
    table = fleet.predict(6, 80, X_df=FUTURE, effects=True)
    assert_forecast(table)
    assert table.columns[-2:] == ["WeightedTree-hi-80", "WeightedTree-effect-temp"]
    np.testing.assert_allclose(table["WeightedTree"], Y[:, NOW : NOW + 6].ravel(), atol=2)
    assert np.corrcoef(table["WeightedTree-effect-temp"], FUTURE["temp"])[0, 1] < -0.9
    assert fleet.models == [MODEL]
    assert repr(fleet) == "Forecaster(model=None, freq=None, covariates=['temp'])"


@pytest.mark.parametrize(
    "table",
    [
        rows(100, 150).reverse().to_pandas().astype({"temp": "Float64", "ds": "M8[s]"}),
        pl.concat([FUTURE, FUTURE.with_columns(unique_id=pl.lit("z"))]).to_arrow(),
        pl.concat([coming(temp=TEMP - 1), later(coming(temp=TEMP + 1), minutes=30)]),
    ],
)
def test_coming_values_in_any_form(fleet, table):
    assert_forecast(fleet.predict(6, X_df=table))


def test_a_table_without_ids_serves_every_series(fleet, tmp_path):
    shared = rows(100, 150).filter(unique_id="b").select("ds", "temp")
    shared.write_csv(tmp_path / "weather.csv")
    temp = np.where(np.arange(150) < NOW, TEMP, TEMP[1])
    for source in (shared, tmp_path / "weather.csv"):
        assert_forecast(fleet.predict(6, X_df=source), temp=temp)


def test_last_rows_without_a_target_are_coming_values():
    table = pl.concat([HISTORY, coming(stop=150)])
    assert_forecast(fitted(table).predict(6))
    assert_forecast(Forecaster(covariates="temp").forecast(6, table, learn=False))
    assert fitted(table).describe()["last"].to_list() == [hour(NOW - 1)] * 3


def test_x_df_wins_over_last_rows_where_it_has_a_value():
    odd = np.arange(150) % 2 == 1
    fleet = fitted(HISTORY, coming(temp=np.where(odd, TEMP, 0)))
    newer = coming(stop=NOW + 5, temp=np.where(odd, np.nan, TEMP))
    assert_forecast(fleet.predict(6, X_df=newer))


@pytest.mark.parametrize("start", [NOW + 2, NOW + 4])
def test_the_forecast_starts_where_x_df_does(start):
    table = fitted(HISTORY, coming(stop=NOW + 4)).predict(6, X_df=coming(start, 150))
    assert_forecast(table, start, np.where(np.arange(150) < NOW, Y, np.nan))


def test_any_split_with_revised_covariates_equals_one_fit(tmp_path):
    fleet = fitted(rows(0, 100), coming(100, 110, temp=0))
    for now in range(100, NOW):
        fleet.update(coming(now, now + 7))
        fleet.update(rows(now, now + 1, temp=np.nan))  # which erases nothing
        fleet.save(tmp_path / "state")
        fleet = Forecaster.load(tmp_path / "state")
    assert_forecast(pickle.loads(pickle.dumps(copy.copy(fleet))).predict(6))


def test_the_covariates_of_the_last_value_may_be_corrected():
    fleet = fitted(rows(0, NOW - 1), rows(NOW - 1, NOW, temp=-40))
    assert_forecast(fleet.forecast(6, coming(NOW - 1, NOW), X_df=FUTURE))


def test_covariates_are_averaged_where_values_are_summed():
    halves = rows(0, NOW, Y / 2, TEMP - 1), later(rows(0, NOW, Y / 2, TEMP + 1), minutes=30)
    fleet = Forecaster(freq="1h", aggregate="sum", covariates="temp").fit(pl.concat(halves))
    assert_forecast(fleet.predict(6, X_df=FUTURE))


def test_booleans_and_nulls_under_other_names():
    names = {"unique_id": "meter", "y": "kw"}
    temp = np.where(TEMP > 14, np.nan, TEMP > 10)
    df = rows(0, NOW + 6, temp=temp).rename(names).to_pandas().astype({"temp": "boolean"})
    past = df[df["ds"] < hour(NOW)].sample(frac=1, random_state=0)
    fleet = Forecaster(covariates=["temp"]).fit(past, "meter", target_col="kw")
    for table in (df, df.rename(columns={"meter": "unique_id"})):
        assert_forecast(fleet.predict(6, X_df=table), temp=temp)


def test_a_long_tail_is_no_jump_and_stays_open():
    tail = [later(coming(0, 100, temp=0), hours=n) for n in range(100, 2_100, 100)]
    fleet = fitted(rows(0, 100), *tail).update(later(coming(), days=36_500))
    assert_forecast(fleet.update(rows(100, NOW)).predict(6, X_df=FUTURE))


def test_a_dead_series_does_not_keep_its_rows_for_ever(monkeypatch):
    monkeypatch.setattr(change, "EMPTY_ROWS", 3)
    fleet = fitted()
    for now in range(NOW, 140):
        fleet.update(coming(now, now + 1))
    assert fleet._learnt[0].parts[0]().records["ahead"].max() == 3
    table = fleet.predict(6, X_df=coming(140, 150))
    assert_forecast(table, 140, np.where(np.arange(150) < NOW, Y, np.nan))


@pytest.mark.parametrize(
    ("table", "future", "message"),
    [
        (rows(NOW, NOW + 1), None, "of 'temp' are lacking, for 'a' first at 2025-01-11 01:00"),
        (rows(NOW, NOW + 1), FUTURE, "for 'a' first at 2025-01-11 06:00"),
        (rows(NOW, NOW + 1), coming(NOW + 2, 150), "for 'a' first at 2025-01-11 01:00"),
        (coming(temp=np.nan), None, "of 'temp' are lacking, for 'a' first at 2025-01-11 00:00"),
        (coming(), FUTURE.drop("temp"), "'temp' is not a column of X_df, .* 'a' .* 2025-01-11 00"),
        (coming().drop("temp"), None, "'temp' is not a column .* 'a' lacks it from 2025-01-11 00"),
        (coming().with_columns(temp=pl.lit("hot")), None, "'temp' holds String .* 'hot'.* 'a'"),
        (coming(), FUTURE.rename({"unique_id": "id"}), "several rows for most times"),
        (coming(), FUTURE.drop("ds"), "X_df has no column 'ds'"),
        (coming(), FUTURE.with_columns(pl.col("ds").dt.replace_time_zone("UTC")), "time zone"),
    ],
)
def test_an_error_says_what_is_lacking_and_changes_nothing(fleet, table, future, message):
    with pytest.raises(InputError, match=message):
        fleet.forecast(6, table, X_df=future)
    assert_forecast(fleet.predict(6, X_df=FUTURE))


@pytest.mark.parametrize("lag", [2, 50])
def test_times_that_a_lagging_series_lacks_in_the_past_are_missing_values(lag):
    history, check = lagging(lag)
    table, fleet = (
        pl.concat([history, coming().filter(pl.col("unique_id") != "b")]),
        fitted(history),
    )
    check(lambda: fleet.predict(6, X_df=FUTURE))
    check(lambda: fleet.forecast(6, coming(), learn=False))
    check(lambda: Forecaster(covariates="temp").forecast(6, history, X_df=FUTURE, learn=False))
    if lag > 6:
        check(lambda: fitted(table).predict(6))
    else:  # 23:00 is past, but midnight is to come
        with pytest.raises(InputError, match=r"Series 'b': .* first at 2025-01-11 00:00"):
            fitted(table).predict(6, ids="b")


def test_null_covariates_in_the_past_of_a_dead_series_are_no_error():
    dead = (pl.col("unique_id") == "b") & (pl.col("ds") >= hour(100))
    table = pl.concat([HISTORY, coming()]).with_columns(pl.when(~dead).then(pl.col("y", "temp")))
    with pytest.warns(InputWarning, match="empty over the whole horizon of series 'b',"):
        forecast = fitted(table).predict(6)
    assert_forecast(forecast, 100, temp=np.where(np.arange(150) < 100, TEMP, np.nan), ids=["b"])


def test_a_newest_value_that_is_a_little_early_has_reached_its_slot():
    history, check = lagging(2)
    fleet = fitted(history.with_columns(pl.col("ds").clip(None, hour(NOW - 1.01))))
    check(lambda: fleet.predict(6, X_df=FUTURE))


def test_a_covariate_that_is_null_over_the_horizon_is_guessed(fleet):
    with pytest.warns(InputWarning, match="'temp' is empty over the whole horizon"):
        table = fleet.predict(6, X_df=coming(temp=np.nan))
    assert_forecast(table, temp=np.where(np.arange(150) < NOW, TEMP, np.nan))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Forecaster(ptjax.PatternTree(), covariates="temp"), "PatternTree takes no cov"),
        (lambda: Forecaster(covariates=["temp", "temp"]), "'temp' twice"),
        (lambda: Forecaster(covariates="y").fit(HISTORY), "'y' is the target column"),
        (lambda: Forecaster().forecast(1, HISTORY, X_df=FUTURE), "X_df .* has none"),
        (lambda: Forecaster().forecast(1, HISTORY, effects=True), "effects .* has none"),
        (lambda: Forecaster(holidays="US").fit(HISTORY.cast({"ds": int})), "whole numbers"),
        (lambda: ptjax.backtest(HISTORY, 6, ptjax.Naive(), holidays="US"), "Naive takes no cov"),
    ],
)
def test_arguments_that_cannot_work(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_detection_expects_the_effect_and_leaves_out_coming_rows():
    only_coming = later(coming(), days=30).with_columns(unique_id=pl.lit("new"))[:6]
    table = pl.concat([rows(NOW, NOW + 6), coming(NOW + 6, 150), only_coming])
    with pytest.warns(InputWarning, match="Every value of series 'new'"):
        scores = fitted().detect(table, silence="2h")
    assert scores.select("unique_id", "ds").equals(FUTURE.drop("temp"))
    np.testing.assert_allclose(scores["expected"], Y[:, NOW : NOW + 6].ravel(), atol=2)


def test_windows_use_the_actual_covariates_and_end_at_the_last_value():
    table = pl.concat([rows(0, NOW + 6), coming(NOW + 6, 150)])
    assert_forecast(windows := Forecaster(covariates="temp").cross_validation(6, table))
    models = {"tree": MODEL, "naive": ptjax.Naive(2)}
    scores = ptjax.backtest(table, 6, models, n_windows=1, covariates="temp")
    assert scores["model"][:3].to_list() == ["tree", "tree-no-covariates", "naive"]
    errors = np.abs(windows["y"] - windows["WeightedTree"]).to_numpy().reshape(3, 6)
    assert scores["mae"][0] == pytest.approx(np.median(errors.mean(axis=1)))
    assert scores["mae"][0] < scores["mae"][1] / 3


def test_holidays_follow_the_covariates_even_in_slots_without_rows(monkeypatch):
    seen = []

    def drive(task, state, y, lengths, dtype, covariates, **options):
        seen.append(covariates[0, : lengths[0]])
        return state, []

    monkeypatch.setattr(cohorts, "drive", drive)
    table = later(HISTORY[:NOW], days=-3)  # from a Friday, and the Monday is Epiphany
    fleet = Forecaster(covariates="temp", holidays="de-by").fit(table[:70])
    for row in table[80:].iter_slices(1):
        fleet.update(row)
    temp, key, time, _ = np.concatenate(seen[1:])[:100].T  # the gap has the series replayed
    np.testing.assert_array_equal(temp, np.r_[TEMP[0, :70], [np.nan] * 10, TEMP[0, 80:100]])
    assert np.flatnonzero(key > 0).tolist() == [*range(72, 96)]
    assert np.flatnonzero(time >= 5).tolist() == [*range(24, 72)]
    assert fleet.holidays == "DE-BY"


def test_a_job_keeps_its_covariates_and_its_pool(tmp_path):
    with ptjax.resume(path := tmp_path / "state", covariates="temp") as fleet:
        fleet.update(HISTORY).pool()
    with ptjax.resume(path) as fleet:
        new = HISTORY[:5].with_columns(unique_id=pl.lit("new"))
        assert_forecast(fleet.update(new).drop("new").predict(6, X_df=FUTURE))
    for argument, value in (("covariates", []), ("holidays", "US")):
        with pytest.raises(InputError) as error, ptjax.resume(path, **{argument: value}):
            pass
        assert error.value.argument == argument
