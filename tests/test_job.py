"""What Python users can do with files, states and whole fleets."""

import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ptjax
from ptjax import Files, Forecaster, InputError, InputWarning, Naive, PatternTree
from tests import hourly
from tests.fleet.test_in_place import rows


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["in memory", "on disk"])
def memory(request, monkeypatch):
    if request.param == "on disk":
        monkeypatch.setenv("PTJAX_MEMORY", "100KB")


def test_paths_stand_in_for_tables(memory):
    hourly.EARLY.rename({"unique_id": "meter"}).write_parquet("early.parquet")
    hourly.LATE.rename({"unique_id": "meter"}).write_csv("late.csv")
    fleet = Forecaster().fit("early.parquet", id_col="meter").update([Path("late.csv")])
    hourly.assert_same(fleet.predict(6, 80), hourly.expected())
    hourly.assert_same(fleet.predict(6, 80, lazy=True).collect(), hourly.expected())
    ids = hourly.expected()["unique_id"].unique(maintain_order=True)[[7, 2, 5]]
    assert fleet.predict(1, ids=ids)["unique_id"].equals(ids)
    assert str(fleet) == "12 series at a step of 1h: WeightedTree(season=(24, 168))"


def test_a_fleet_on_disk_answers_in_the_users_library(monkeypatch):
    df, model = rows(40, range(50)).to_pandas(), Naive(30)
    whole = Forecaster(model).fit(df[df.ds < 45])
    expected = whole.detect(df[df.ds >= 45]), whole.predict(2), whole.cross_validation(2, df)
    monkeypatch.setenv("PTJAX_MEMORY", "100KB")
    fleet = Forecaster(model).fit(df[df.ds < 45])
    assert len(fleet._learnt[0].parts) > 1
    found = fleet.detect(df[df.ds >= 45]), fleet.predict(2), fleet.cross_validation(2, df)
    assert all(a.equals(b) for a, b in zip(found, expected, strict=True))


def test_a_job_keeps_its_reading_options_and_saves_only_on_success():
    Path("past.csv").write_text("date,a\n13/01/2025,1\n14/01/2025,2\n")
    Path("day.csv").write_text("date,a\n01/02/2025,3\n02/02/2025,-9\n")
    with ptjax.resume("state", Naive()) as fleet:
        fleet.update(Files("past.csv", missing=-9))
    with pytest.raises(ZeroDivisionError), ptjax.resume("state") as fleet:
        _ = fleet.update("day.csv"), 1 / 0
    with ptjax.resume("state", Naive(), "D") as fleet:
        [(_, time, value)] = fleet.forecast(1, "day.csv").rows()
    assert (str(time), value) == ("2025-02-03 00:00:00", 3)
    assert Forecaster.load("state").describe()[0, "samples"] == 3


@pytest.mark.parametrize(
    ("argument", "value"), [("model", Naive(2)), ("freq", 5), ("detector", False)]
)
def test_a_job_refuses_arguments_that_conflict_with_its_state(argument, value):
    Forecaster(Naive()).fit(rows(1, range(5))).save("state")
    with pytest.raises(InputError) as caught, ptjax.resume("state", **{argument: value}):
        pass
    assert (caught.value.argument, caught.value.path) == (argument, "state")


def test_files_that_were_looked_at_first_are_still_read_with_the_saved_options():
    Path("a.csv").write_text("ds,y\n1,1\n2,2\n")
    fleet = Forecaster(Naive()).fit(Files("a.csv", missing=7))
    Path("a.csv").write_text("ds,y\n3,3\n4,7\n")
    (files := Files("a.csv")).explain()
    assert fleet.update(files).predict(1)[0, "Naive"] == 3


def test_files_go_on_from_a_table_with_its_own_columns_and_whole_number_ids(memory):
    df = (
        rows(8, range(150))
        .rename({"unique_id": "s", "ds": "t", "y": "v"})
        .with_columns(other=pl.col("t") ** 2)
    )
    fleet = Forecaster(Naive(3)).fit(df.filter(pl.col("t") < 50), "s", "t", "v")
    for start in (50, 100):
        df.filter(pl.col("t").is_between(start, start + 49)).write_csv("later.csv")
        fleet.update("later.csv")
    assert fleet.predict(2).rows() == Forecaster(Naive(3)).fit(df, "s", "t", "v").predict(2).rows()


def test_cross_validation_reads_files_with_the_kept_options():
    Path("a.csv").write_text("ds,y\n1,1\n2,7\n3,3\n")
    fleet = Forecaster(Naive()).fit(Files("a.csv", missing=7))
    assert fleet.cross_validation(1, "a.csv")[0, "Naive"] == 1
    assert Files("a.csv").select("y")["y"].to_list() == [1, 7, 3]


def test_a_backtest_in_pandas_keeps_large_ids_apart():
    scores = ptjax.backtest(rows(2, range(30), first=2**60).to_pandas(), 2, {})
    assert scores["unique_id"][1:].tolist() == [2**60, 2**60 + 1]
    assert "Backtest of all series" in str(ptjax.plots.plot_scores(scores).texts)
    with pytest.raises(InputError, match="'last-value', which is taken"):
        ptjax.backtest(rows(1, range(30)), 2, {"last-value": PatternTree()})


@pytest.mark.parametrize(
    ("call", "argument", "path"),
    [
        (lambda: Forecaster().fit("absent.csv"), None, "absent.csv"),
        (lambda: Forecaster.load("a.csv"), None, "a.csv"),
        (lambda: Forecaster().fit("a.csv", target_col="kw"), "target_col", "a.csv"),
        (lambda: Forecaster().predict(0), "h", None),
        (lambda: Forecaster().fit(None), None, None),
    ],
)
def test_an_error_names_its_argument_and_file(call, argument, path):
    Path("a.csv").write_text("ds,y\n1,1\n")
    with pytest.raises(InputError) as caught:
        call()
    assert (caught.value.argument, caught.value.path) == (argument, path)


def test_models_are_those_still_in_use():
    first = hourly.ROWS.filter(unique_id=hourly.ROWS[0, "unique_id"])
    fleet = Forecaster().update(first[:1]).update(first[1:5])
    assert fleet.models == [ptjax.WeightedTree(season=(24, 168))]


def test_forecast_is_update_and_predict_and_may_leave_no_trace():
    fleet = Forecaster()
    hourly.assert_same(fleet.forecast(6, hourly.ROWS, 80, learn=False), hourly.expected())
    assert fleet.models == []
    before = fleet.fit(hourly.EARLY).predict(6)
    hourly.assert_same(fleet.forecast(6, hourly.LATE, 80, learn=False), hourly.expected())
    assert_frame_equal(fleet.predict(6), before, check_exact=True)
    fleet.forecast(1, hourly.LATE)
    hourly.assert_same(fleet.predict(6, 80), hourly.expected())


def test_without_a_detector_forecasts_are_the_same_and_the_state_is_smaller():
    for name, detector in (("plain", False), ("watching", True)):
        Forecaster(detector=detector).fit(ptjax.datasets.sensor_fleet(12, 400)).save(name)
    assert Path("plain").stat().st_size < 0.95 * Path("watching").stat().st_size
    Forecaster(detector=False).fit(hourly.EARLY).save("plain")
    fleet = Forecaster.load("plain").update(hourly.LATE)
    hourly.assert_same(fleet.predict(6, 80), hourly.expected())
    with pytest.raises(InputError, match="has no detector"):
        fleet.detect(hourly.LATE)


def test_a_checkpoint_leaves_out_history_that_no_series_has_reached():
    df = ptjax.datasets.sensor_fleet(series=12, hours=520).sort("ds")
    fleet = Forecaster().fit(df[:-240])
    fleet.save("state")
    assert b'history", "type": "float32", "shape": [12, 243]' in Path("state").read_bytes()
    again = Forecaster.load("state").update(df[-240:]).predict(6, 80)
    assert_frame_equal(again, fleet.update(df[-240:]).predict(6, 80), check_exact=True)


def test_new_series_start_from_the_pool_even_after_a_checkpoint(memory):
    model, old, new = PatternTree(2), rows(30, range(60)), rows(1, range(40), first=99)
    start = ptjax.pool(model, ptjax.fit(model, old["y"].to_numpy().reshape(30, 60)))
    Forecaster(model).fit(old).pool().save("state")
    fleet = Forecaster.load("state")
    for stop in (3, 40):  # while it is young, and afterwards
        found = fleet.update(new[:3] if stop == 3 else new[3:]).predict(2, ids=99)["PatternTree"]
        pooled, alone = (ptjax.fit(model, new["y"][:stop].to_numpy(), s) for s in (start, None))
        np.testing.assert_allclose(found, ptjax.forecast(model, pooled, 2).point[0])
        assert not np.allclose(found, ptjax.forecast(model, alone, 2).point[0])
    with pytest.raises(InputError, match="longer history"):
        Forecaster(model).fit(new[:3]).pool()


def test_tuning_a_table_gives_what_tuning_its_array_does():
    noise, model = np.random.default_rng(0).normal(size=(8, 600)), ptjax.LinearPredictor(2, 0.9)
    df = rows(8, range(600)).with_columns(y=noise.cumsum(axis=1).ravel())
    fleet, tuned = Forecaster(model).tune(df, steps=5), ptjax.tune(model, noise.cumsum(1), steps=5)
    assert fleet.models == [fleet.model] == [tuned] != [model]
    assert_frame_equal(fleet.predict(2), Forecaster(tuned).fit(df).predict(2))


def test_errors_and_warnings_carry_fields():
    Path("a.csv").write_text("date,a\n03/04/2025,1\n")
    with pytest.raises(InputError) as caught:
        ptjax.read("a.csv")
    error = pickle.loads(pickle.dumps(caught.value))  # as it would come from a worker
    assert (error.path, error.line, str(error)) == ("a.csv", 2, f"a.csv, line 2: {error.reason}")
    with pytest.raises(InputError) as caught:
        PatternTree(depth=0)
    assert caught.value.argument == "depth"
    with pytest.raises(InputError) as caught:
        Forecaster(Naive()).fit(rows(1, [-(10**8), 0, 1, 2], first=7))
    assert caught.value.series == (7,)
    with pytest.warns(InputWarning) as warned:
        Forecaster(Naive()).fit(rows(3, range(5, 500))).update(rows(2, range(3, 6), first=1))
    [warning] = [one.message for one in warned]
    assert (warning.kind, warning.rows, warning.series) == ("old rows", 4, (1, 2))
