"""A real cluster of two worker processes gives what one machine does."""

import os
import signal
import socket
import sys
import warnings
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker

import ptjax as package
from ptjax import Forecaster, InputError, InputWarning, Naive
from ptjax.cli import options
from tests import hourly
from tests.cli.uneven import MONDAY, uneven_fleet
from tests.fleet import test_streams as streams

pytestmark = [
    pytest.mark.xdist_group("cluster"),
    pytest.mark.filterwarnings("ignore:(Put|Every value of) series:ptjax.InputWarning"),
]

MODEL = Naive(3)
ROWS = uneven_fleet().sample(fraction=1, shuffle=True, seed=0).to_pandas()
EARLY = ROWS["ds"] < MONDAY + pd.Timedelta(hours=70)


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    quiet = {"distributed.worker.profile.enabled": False, "distributed.scheduler.http.routes": []}
    with (
        dask.config.set(quiet),
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client


def spread(rows, partitions=3):
    return dd.from_pandas(rows, npartitions=partitions, sort=False)


def assert_same(result, expected):
    assert isinstance(result, dd.DataFrame)
    rows = result.compute().sort_values("unique_id", kind="stable", ignore_index=True)
    assert result.dtypes.equals(rows.dtypes)
    pd.testing.assert_frame_equal(rows, expected.astype({"unique_id": rows["unique_id"].dtype}))


def assert_learnt_all(fleet):
    whole = Forecaster(MODEL).fit(ROWS)
    assert_same(fleet.predict(3, 80), whole.predict(3, 80))
    assert_same(fleet.describe(), whole.describe())
    assert str(fleet) == str(whole)


def test_fit_and_update_with_one_warning_of_each_kind(client):
    Forecaster(MODEL).fit(ROWS).predict(3, 80)  # the workers then find the programs compiled
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        fleet = Forecaster(MODEL).fit(spread(ROWS[EARLY], 4))
    told = sorted(str(one.message) for one in caught if one.category is InputWarning)
    assert [text[:5] for text in told] == ["Every", "Put s"]
    assert "3 rows averaged" in told[1]
    fleet.update(spread(ROWS))
    assert_learnt_all(fleet.update(spread(ROWS[:0])))

    ids = ["lone-3", "pump-1"]
    assert_same(fleet.predict(1, ids=ids), Forecaster(MODEL).fit(ROWS).predict(1, ids=ids))
    with pytest.raises(InputError, match="'absent', which is not in the fleet"):
        fleet.predict(1, ids="absent")
    with pytest.raises(InputError, match="holds whole numbers"):
        fleet.update(spread(ROWS.assign(ds=1)))
    assert_learnt_all(fleet)


def test_cross_validation(client):
    fleet = Forecaster(MODEL)
    with pytest.warns(InputWarning, match="and 9 more: too short"):
        expected = fleet.cross_validation(3, ROWS, 2)
    with pytest.warns(InputWarning, match="and 9 more: too short"):
        assert_same(fleet.cross_validation(3, spread(ROWS, 4), 2), expected)
    with pytest.raises(InputError, match="No series has a sample before its last 99"):
        fleet.cross_validation(99, spread(ROWS))


def test_detect(client):
    expected = Forecaster(MODEL).fit(ROWS[EARLY]).detect(ROWS[~EARLY])
    fleet = Forecaster(MODEL).fit(spread(ROWS[EARLY]))
    assert_same(fleet.detect(spread(ROWS[~EARLY])), expected.astype({"reason": "str"}))
    assert_learnt_all(fleet)


def test_sweep(client):
    y, lengths = np.random.default_rng(0).normal(size=(5, 40)), [40, 3, 20, 0, 40]
    here = package.sweep(MODEL, y, [1, 2], 1, lengths)
    there = package.sweep(MODEL, y, [1, 2], 1, lengths, client=client)
    assert there.table().equals(here.table())
    with pytest.raises(InputError, match=r"Pass a dask\.distributed\.Client"):
        package.sweep(MODEL, y, client="tcp://127.0.0.1:1")


@pytest.mark.parametrize("command", [("forecast", "--season", 3), ("sweep", "--rates", "1,2")])
def test_commands(client, ptjax, command):
    ROWS.to_parquet("in.parquet")
    command = (*command, "in.parquet", "--model", "naive")
    state = ("--state", "state") if command[0] == "forecast" else ()
    run = ptjax(*command, *state, "--scheduler", client.scheduler.address)
    assert (*run[:2], run.err.count("Warning")) == (0, ptjax(*command).out, 2)
    if state:
        assert_learnt_all(Forecaster.load("state", client=client))


def test_the_default_model_gives_what_it_does_on_one_machine(client, ptjax):
    hourly.EARLY.write_parquet("early.parquet")
    hourly.LATE.write_parquet("late.parquet")
    expected = hourly.expected()  # the workers then find the programs compiled
    for name in ("early.parquet", "late.parquet"):
        run = ptjax(
            *hourly.FORECAST, name, "--state", "state", "--scheduler", client.scheduler.address
        )
    hourly.assert_same(run.out, expected)
    fleet = (
        Forecaster().fit(spread(hourly.EARLY.to_pandas())).update(spread(hourly.LATE.to_pandas()))
    )
    hourly.assert_same(fleet.predict(6, 80).compute().sort_values(["unique_id", "ds"]), expected)


def test_a_worker_killed_in_mid_run_loses_nothing_and_repeats_nothing(client, tmp_path):
    def kill_once(rows, mark=tmp_path / "killed"):
        worker = get_worker()
        if not any(type(value).__name__ == "Fleet" for value in worker.data.values()):
            return rows  # only one that holds a part of the state is worth killing
        try:
            mark.touch(exist_ok=False)
        except FileExistsError:
            return rows
        os.kill(os.getpid(), signal.SIGKILL)

    fleet = Forecaster(MODEL).fit(spread(ROWS[EARLY], 4))
    before = client.nthreads()
    fleet.update(spread(ROWS[~EARLY], 4).map_partitions(kill_once, meta=ROWS[:0]))
    assert not set(before) <= set(client.nthreads())
    assert_learnt_all(fleet)


def test_a_state_serves_any_number_of_workers_and_one_machine(client, tmp_path, monkeypatch):
    path, first = tmp_path / "state", ROWS["ds"] < MONDAY + pd.Timedelta(hours=30)
    client.wait_for_workers(2)
    Forecaster(MODEL).fit(ROWS[first]).save(path)
    Forecaster.load(path).update(spread(ROWS[EARLY & ~first], 1)).save(path)
    here = Forecaster.load(path).update(ROWS[~EARLY])
    pd.testing.assert_frame_equal(here.predict(3), Forecaster(MODEL).fit(ROWS).predict(3))

    client.retire_workers([max(client.nthreads())])
    assert len(client.nthreads()) == 1
    monkeypatch.setenv("PTJAX_MEMORY", "32KB")  # so that the parts are cut again
    fleet = Forecaster.load(path, client=client).update(ROWS[~EARLY])
    assert len(fleet._learnt[0].parts) > 2
    assert_learnt_all(fleet)


def test_an_unreachable_scheduler(ptjax, meters, monkeypatch):
    monkeypatch.setattr(options, "PATIENCE", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        run = ptjax("forecast", meters, "--scheduler", address, "--state", "state")
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert f"No Dask scheduler answered at {address}" in run.err
    assert not Path("state").exists()


def test_without_dask_the_error_names_the_extra(ptjax, meters, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    run = ptjax("sweep", meters, "--scheduler", "tcp://127.0.0.1:1")
    assert (run.code, "ptjax[cluster]" in run.err) == (2, True)


def test_late_rows_and_waiting_alarms(client):
    y = streams.noise(6, 1_000)
    y[1, 520], y[4, 900] = 500, 500
    df, late = streams.table(y), (streams.N % 50 == 0) & (streams.N > 800)
    first, rest = df.filter(streams.N < 500), df.filter(streams.N >= 500, ~late)
    fleet = Forecaster(MODEL).fit(spread(first.to_pandas())).update(spread(rest.to_pandas()))
    found = fleet.detect(spread(df.to_pandas()), alarms_only=True).compute()
    assert sorted(found["unique_id"][found["y"] == 500]) == [1, 4]
    assert not len(fleet.detect(spread(df.to_pandas())).compute())
    assert_same(fleet.predict(3, 80), Forecaster(MODEL).fit(df.to_pandas()).predict(3, 80))
