"""A fleet's life: however its rows arrive, it ends as one fit, and each spike raises one alarm."""

from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ptjax
from ptjax.memory import ROW_BYTES
from tests import hourly
from tests.thorough import THOROUGH

pytestmark = pytest.mark.filterwarnings("ignore::ptjax.errors.InputWarning")
START, HOUR = datetime(2024, 1, 1), timedelta(hours=1)
SCHEMA = {"unique_id": pl.String, "ds": pl.Datetime("us"), "y": pl.Float64, "temp": pl.Float64}
LATEST = 200  # hours by which a row may be late, which is within the open rows


def history(rng, name, hours, step):
    """Return a sensor's rows as (when sent, name, hour, y, temp), and the hours of its spikes."""
    hour = int(rng.integers(20)) + np.arange(hours)
    temp = rng.normal(10, 3, hours).round(1)
    y = (20 + 5 * np.sin(hour * np.pi / 12) + rng.normal(size=hours)).round(2)
    spikes = np.arange(150 * step + rng.integers(50), hours - 10 * step, 140 * step)
    spikes += step - 1 - hour[spikes] % step  # the last row of its slot
    y[spikes] += 300 * 3 ** np.arange(len(spikes))  # the detector gets used to equal ones
    usual = np.abs(np.arange(hours)[:, None] - spikes).min(axis=1, initial=hours) > 4 * step
    y[usual & (rng.random(hours) < 0.01)] = np.nan
    y[usual & (rng.random(hours) < 0.005)] = -9999
    exists = ~usual | (rng.random(hours) > 0.02)
    lost, buffered = rng.integers(hours, size=2)
    exists[lost : lost + 40] = ~usual[lost : lost + 40]
    sent = hour + rng.integers(LATEST, size=hours) * (rng.random(hours) < 0.05) + rng.random(hours)
    sent[buffered : buffered + 48] = hour[buffered] + rng.integers(48, LATEST)
    rows = [(sent[n], name, hour[n], y[n], temp[n]) for n in np.flatnonzero(exists)]
    if rng.random() < 0.5:  # a row from a wrong clock
        rows.append((rng.choice(hour), name, hour[-1] + rng.choice([400, 9_000, 900_000]), 1.0, 0))
    return rows, hour[spikes]


def table(rows):
    rows = [(name, START + int(hour) * HOUR, y, temp) for _, name, hour, y, temp in rows]
    return pl.DataFrame(rows, SCHEMA, orient="row")


def batches(rng, rows, runs):
    """Cut the rows anywhere. Some come first with other values, and some again later."""
    rows = sorted(rows)
    cuts = np.sort(rng.choice(np.arange(1, len(rows)), runs, replace=False))
    parts = [rows[a:b] for a, b in zip([0, *cuts], [*cuts, len(rows)], strict=True)]
    exports = [[*part] for part in parts]
    for n, part in enumerate(parts):
        if n and rng.random() < 0.3:
            soon = (row for row in part if row[0] < parts[n - 1][-1][0] + 10 and 0 < row[3] < 100)
            exports[n - 1] += [(*row[:3], row[3] + 1, row[4] - 1) for row in soon][::3]
        if n and rng.random() < 0.4:
            before = [row for earlier in parts[:n] for row in earlier]
            exports[n] += before[-int(rng.choice([3, 100, len(before)])) :]
    return [table(own).sample(fraction=1, shuffle=True, seed=n) for n, own in enumerate(exports)]


def live(seed, path, model, runs=30, step=1, **options):
    """Return the fleet after its last run, all its rows, its spikes and its alarms."""
    rng = np.random.default_rng(seed)
    lengths = {"a": 900 * step, "b": 600 * step, "c": 100}
    rows, spikes = [], []
    for name, hours in lengths.items():
        own, at = history(rng, name, hours, step)
        rows += own
        spikes += [(name, START + int(hour - hour % step) * HOUR) for hour in at]
    fleet, alarms = ptjax.Forecaster(model, **options), []
    ahead = table((0, "", n, 0, 10) for n in range(1_000 * step)).select("ds", "temp")
    coming = {"X_df": ahead} if fleet.covariates else {}
    for n, export in enumerate(batches(rng, rows, runs)):
        for _ in range(1 + (rng.random() < 0.2)):  # a job may run twice
            call = rng.choice(["update", "forecast", "detect"]) if n else "detect"
            if call == "detect":
                alarms.append(fleet.detect(export, alarms_only=True))
            elif call == "forecast":
                fleet.forecast(2, export, **coming)
            else:
                fleet.update(export)
        if rng.random() < 0.3:
            fleet.save(path)
            fleet = ptjax.Forecaster.load(path)
    alarms.append(fleet.detect(export.clear(), alarms_only=True))
    whole = ptjax.Forecaster(model, **options).fit(table(rows))
    assert_frame_equal(fleet.describe(), whole.describe())
    reported = Counter(pl.concat(alarms).select("unique_id", "ds").rows())
    if fleet.aggregate == "hold" or not isinstance(model, ptjax.Naive | None):
        # There a flat outage or the echo of an earlier spike can hide one, even from a single call.
        at_once = ptjax.Forecaster(model, **options).detect(table(rows), alarms_only=True)
        spikes = {*spikes} & {*at_once.select("unique_id", "ds").rows()}
    assert len(spikes) > 5
    assert [reported[spike] for spike in spikes] == [1] * len(spikes)
    assert set(reported.values()) == {1}
    return [own.predict(6, 80, **coming) for own in (fleet, whole)]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"aggregate": "hold"},
        *({"freq": "3h", "step": 3, "aggregate": a} for a in ("mean", "sum", "last", "hold")),
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(1 + THOROUGH))
def test_many_runs_equal_one_fit(seed, options, tmp_path):
    model = ptjax.Naive(2)  # its bands depend on every sample, and its forecasts on every gap
    lived, whole = live([seed, len(str(options))], tmp_path / "s", model, **options)
    assert_frame_equal(lived, whole, rel_tol=1e-12)


@pytest.mark.parametrize(
    "model", [None, ptjax.PatternTree(), ptjax.LinearPredictor(), ptjax.PatternSequence()], ids=str
)
def test_with_every_model(model, tmp_path):
    hourly.assert_same(*live(0, tmp_path / "s", model, runs=12))


def test_with_covariates(tmp_path):
    hourly.assert_same(*live(1, tmp_path / "s", None, runs=12, covariates="temp"))


def test_on_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("PTJAX_MEMORY", str(400 * ROW_BYTES))
    assert_frame_equal(*live(2, tmp_path / "s", ptjax.Naive(2), runs=12), rel_tol=1e-12)
