"""Rows as they really arrive, with default settings. A warning that is not expected is an error."""

from contextlib import nullcontext
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ptjax
from ptjax import Forecaster, InputWarning, Naive
from ptjax.fleet import alarms
from ptjax.fleet.change import OPEN
from tests import hourly

START, MINUTE, HOUR = datetime(2025, 1, 6), timedelta(minutes=1), timedelta(hours=1)
N = pl.col("n")


def table(y, step=HOUR, **columns):
    """Rows of series 0, 1 and so on, with the number `n` of each time."""
    series, length = (y := np.atleast_2d(y)).shape
    df = pl.DataFrame(
        {"unique_id": np.repeat(np.arange(series), length), "n": np.tile(range(length), series)}
    )
    values = {name: np.ravel(own) for name, own in ({"y": y} | columns).items()}
    return df.with_columns(ds=START + N * step, **values)


def noise(*shape, seed=0):
    return 50 + np.random.default_rng(seed).normal(size=shape)


def daily(length, series=2):
    return noise(series, length) + 10 * np.sin(np.arange(length) * np.pi / 12)


def raised(found, step=HOUR):
    rows = found.filter("alarm").select("unique_id", "ds").rows()
    return [(name, (time - START) // step) for name, time in rows]


def assert_as_fit(fleet, df, **options):
    whole = Forecaster(fleet.model, fleet.freq, **options).fit(df)
    assert_frame_equal(fleet.describe(), whole.describe())
    hourly.assert_same(fleet.predict(6, 80), whole.predict(6, 80))


def test_rows_that_come_three_minutes_late():
    y, late = noise(4, 560), np.random.default_rng(1).random((4, 560)) < 0.02
    y[2, 520], late[2, 520] = 500, True
    df = table(y, MINUTE, delay=3 * late)
    sent = N + pl.col("delay")
    fleet = Forecaster().fit(df.filter(sent < 500))
    found = pl.concat(fleet.detect(df.filter(sent == n)) for n in range(500, 563))
    assert raised(found, MINUTE) == [(2, 520)]
    assert len(found) == len(found.unique(["unique_id", "ds"])) == len(df.filter(sent >= 500))
    assert_as_fit(fleet, df)


def test_a_logger_uploads_its_buffer_after_it_has_resumed():
    y = daily(700)
    y[0, 520] = 500
    df, buffered = table(y), N.is_between(500, 547)
    fleet = Forecaster().fit(df.filter(N < 500))
    for live in (N == 548, N == 549, N > 549):
        assert not raised(fleet.detect(df.filter(live)))
    assert raised(fleet.detect(df.filter(buffered))) == [(0, 520)]
    assert_as_fit(fleet, df)


@pytest.mark.parametrize("model", [Naive(2), ptjax.PatternTree()], ids=str)
@pytest.mark.parametrize("since", [OPEN, OPEN + 127, OPEN + 160])
def test_the_window_counts_values_and_not_the_outage(model, since):
    df = table(noise(2_600 + since))
    lost = N.is_between(600, 2_599)
    fleet = Forecaster(model).fit(df.filter(~lost, N < 2_600 + OPEN))
    for rows in df.filter(N >= 2_600 + OPEN).iter_slices(16):
        fleet.update(rows)
    if since < OPEN + 128:
        assert_as_fit(fleet.update(df.filter(lost)), df)
    else:
        with pytest.warns(InputWarning, match="came too late"):
            fleet.update(df.filter(lost))


@pytest.mark.parametrize(
    ("zone", "options"), [(None, {}), ("Europe/Berlin", {}), (None, {"covariates": "temp"})]
)
def test_older_rows_fill_the_history_of_the_default_model(zone, options):
    week, temp = np.random.default_rng(2).normal(0, 10, (2, 168)), noise(2, 2_300, seed=3)
    y = noise(2, 2_300) + np.tile(week, 14)[:, :2_300] + 3 * temp * bool(options)
    # The buffer is from before the clocks go forward, and the same hours of the week come next.
    df = table(y, temp=temp).with_columns(pl.col("ds").cast(pl.Datetime("us", zone)))
    past, lost = df.filter(N < 2_250), (N % 168).is_between(60, 120) & N.is_between(1_200, 1_990)
    coming = {"X_df": df} if options else {}
    fleet = Forecaster(**options).fit(past.filter(~lost))
    whole, without = Forecaster(**options).fit(past), fleet.predict(48, **coming)
    fleet.update(past).update(past)
    assert_frame_equal(fleet.describe(), whole.describe())
    ideal, filled = whole.predict(48, **coming), fleet.predict(48, **coming)
    far, near = ((own[:, 2] - ideal[:, 2]).abs().mean() for own in (without, filled))
    assert near < far / 2
    if not zone:  # there the weekly pattern does not follow the clock
        now, best = (
            (own[:, 2] - y[:, 2_250:2_298].ravel()).abs().mean() for own in (filled, ideal)
        )
        assert now < 1.03 * best


@pytest.mark.parametrize("options", [{}, {"freq": "4h"}, {"freq": "4h", "aggregate": "hold"}])
def test_only_a_row_that_is_lost_gets_a_warning_and_only_once(options):
    df, gap = table(noise(6_000)), N.is_between(4_900, 4_903)
    known = df.filter(~gap)
    fleet = Forecaster(Naive(), **options).fit(known)
    for overlap in (10, 1_103, 6_000):
        assert fleet.detect(known.tail(overlap)).is_empty()
    for export in (df, df.with_columns(y=pl.when(N == 4_950).then(0).otherwise("y"))):
        with pytest.warns(InputWarning, match=r"Skipped [14] rows? of series 0 that came too late"):
            fleet.update(export)
        fleet.update(export)
    assert_as_fit(fleet, known, aggregate=fleet.aggregate)


def test_a_stray_row_some_hours_ahead_shuts_out_nothing():
    df = table(daily(560))
    for ahead in (12, 48):
        fleet = Forecaster().fit(df.filter(N < 500))
        fleet.update(df.filter(n=499 + ahead, unique_id=0).with_columns(y=50.0))
        for n in range(500, 560):
            found = fleet.detect(df.filter(n=n)).filter(ds=START + n * HOUR)
            assert found["score"].is_not_nan().sum() == 2
            if not ahead - 6 <= n - 500 < ahead:  # where it may as well be a row after a short gap
                assert fleet.describe()["last"].to_list() == [START + n * HOUR] * 2
        assert_as_fit(fleet, df)


def test_a_job_that_runs_more_often_than_its_step():
    y = noise(8, 6_090)
    y[3, 6_034:] += 25
    y[5, 6_061:] += 4
    df, fleet = table(y, MINUTE), Forecaster(freq="15min")
    fleet.fit(df.filter(N < 6_000))
    found = {n: raised(fleet.detect(df.filter(n == N)), MINUTE) for n in range(6_000, 6_090)}
    # The large shift needs no whole slot to show.
    assert {n: own for n, own in found.items() if own} == {6_034: [(3, 6_030)], 6_074: [(5, 6_060)]}
    once = Forecaster(freq="15min").fit(df.filter(N < 6_000)).detect(df.filter(N >= 6_000))
    assert raised(once, MINUTE) == [(3, 6_030), (5, 6_060)]


@pytest.mark.parametrize(
    "lacking",
    [N.is_between(59 * 24 + 6, 59 * 24 + 17), N > 59 * 24 + 9, N == 59 * 24 + 3, N < 20],
    ids=["half a day", "ends at nine", "one hour", "begins late"],
)
def test_an_incomplete_sum_is_not_a_low_day(lacking):
    df = table(daily(60 * 24) + 30)
    fleet = Forecaster(freq="D", aggregate="sum").fit(df.filter(~lacking))
    ahead = fleet.predict(1)
    assert ahead["ds"].to_list() == [START + timedelta(60)] * 2
    np.testing.assert_allclose(ahead["WeightedTree"], 80 * 24, rtol=0.01)
    assert_as_fit(fleet.update(df), df, aggregate="sum")


def test_fewer_rows_are_a_lower_sum_where_rows_are_events():
    rng = np.random.default_rng(0)
    counts = [*rng.poisson(300, 40), 100]
    seconds = np.concatenate(
        [day * 86_400 + rng.choice(86_400, n, False) for day, n in enumerate(counts)]
    )
    df = pl.DataFrame({"unique_id": 0, "ds": seconds, "y": 1.0})
    assert Forecaster(Naive(), 86_400, aggregate="sum").fit(df).predict(1)["Naive"].item() == 100
    morning = df.filter(pl.col("ds") < 40.3 * 86_400)  # but a day that is not over is not low
    fleet = Forecaster(Naive(), 86_400, aggregate="sum").fit(morning)
    assert fleet.predict(1).rows() == [(0, 41 * 86_400, counts[39])]
    assert fleet.update(df).predict(1)["Naive"].item() == 100


@pytest.mark.parametrize("later", [0, 600])
@pytest.mark.parametrize("call", ["update", "forecast"])
def test_an_alarm_waits_for_detect(call, later, tmp_path):
    y = noise(2, 1_210)
    y[0, 400], y[1, 605] = 500, 500
    df, fleet = table(y), Forecaster()
    for rows in (df.filter(N < 600), df.filter(N.is_between(600, 609 + later))):
        fleet.update(rows) if call == "update" else fleet.forecast(1, rows)
    fleet.save(tmp_path / "s")
    for own in (fleet, Forecaster.load(tmp_path / "s")):
        found = own.detect(df.clear(), learn=False)
        assert_frame_equal(own.detect(df.clear()), found)
        assert (1, 605) in raised(found) and min(n for _, n in raised(found)) >= 600
        assert found.filter(ds=START + 605 * HOUR)["y", "reason"].rows() == [(500, "outlier")]
        assert found["alarm"].all() and own.detect(df.filter(N < 610)).is_empty()


def test_waiting_samples_are_judged_with_the_sensitivity_of_detect():
    y = noise(700)
    y[650] += 4.5
    df = table(y)
    expected = [raised(Forecaster(Naive()).detect(df, sensitivity=s).tail(100)) for s in (0.1, 5)]
    assert expected[0] == [] and (0, 650) in expected[1]
    for sensitivity, alarm in zip((0.1, 5), expected, strict=True):
        fleet = Forecaster(Naive()).fit(df[:600]).update(df[600:])
        assert raised(fleet.detect(df.clear(), sensitivity=sensitivity)) == alarm


def test_a_full_queue_keeps_the_newest_and_says_so(monkeypatch):
    monkeypatch.setattr(alarms, "QUEUE", 2)
    y = noise(1_600)
    y[[500, 700, 900, 1_100]] = 500, 5_000, 50_000, 500_000
    df = table(y)
    fleet = Forecaster(Naive()).fit(df[:400]).update(df[400:])
    with pytest.warns(InputWarning, match="oldest 2 of the alarms") as caught:
        assert raised(fleet.detect(df.clear())) == [(0, 900), (0, 1_100)]
    assert [one.message.kind for one in caught] == ["dropped alarms"]
    assert fleet.detect(df.clear()).is_empty()


@pytest.mark.parametrize("dtype", [pl.Float32, pl.Float64])
@pytest.mark.parametrize("mark", [-9999, -200, 999, -99.9, 65535])
def test_a_mark_is_missing(mark, dtype):
    y = noise(2, 303)
    y[0, [0, 1, 150, 300]] = mark
    df = table(y).cast({"y": dtype})
    clean = df.with_columns(y=pl.when((pl.col("y") - 50).abs() < 10).then("y"))
    with pytest.warns(InputWarning, match=f"Took {mark} for missing in 3 values") as caught:
        fleet = Forecaster(Naive(2)).fit(df.filter(N < 300))
    with pytest.warns(InputWarning, match="in 1 value of series 0") as alone:
        assert not raised(fleet.detect(df.filter(N == 300, unique_id=0)))
    assert len(caught) == len(alone) == 1
    assert_as_fit(fleet.update(df), clean)
    kept = Forecaster(Naive(), keep_marks=True).fit(df.filter(N <= 300))
    assert kept.predict(1)["Naive"][0] == pytest.approx(mark)
    with pytest.warns(InputWarning, match="for missing in 4 values"):
        assert ptjax.inspect(df)["missing"].to_list() == [4, 0]
    assert ptjax.inspect(df, keep_marks=True)["missing"].to_list() == [0, 0]


@pytest.mark.parametrize(
    "y", [np.arange(900.0, 1_000), np.r_[999, 1_000:1_050], np.r_[-150, 300, -200], np.r_[5, 6, 99]]
)
def test_a_mark_among_values_like_it_is_real(y):
    assert Forecaster(Naive()).fit(table(y * 1.0)).describe()["samples"].item() == len(y)


def test_a_mark_in_a_covariate_is_missing_too():
    temp = noise(2, 306, seed=1)
    df, marked = table(noise(2, 306) + 3 * temp, temp=temp), N.is_in([2, 200])
    spoilt, blank = (
        df.filter(N < 300).with_columns(temp=pl.when(marked).then(value).otherwise("temp"))
        for value in (-9999, None)
    )
    with pytest.warns(InputWarning, match="Took -9999 for missing in 4 values"):
        fleet = Forecaster(covariates="temp").fit(spoilt)
    expected = Forecaster(covariates="temp").fit(blank).predict(6, X_df=df)
    assert_frame_equal(fleet.predict(6, X_df=df), expected)


def test_a_series_keeps_its_start_through_a_later_pool(tmp_path):
    df = table(noise(3, 100).cumsum(axis=1) % 7)
    fleet = Forecaster(ptjax.PatternTree(2)).fit(df)
    before = fleet.predict(3, 80)
    fleet.pool().save(tmp_path / "s")
    assert_frame_equal(Forecaster.load(tmp_path / "s").predict(3, 80), before)


def test_a_correction_raises_its_own_alarm_only_if_it_is_quite_another_value():
    df = table(noise(400))
    fleet = Forecaster(Naive()).fit(df[:399])
    sent = (df[399:].with_columns(y=y) for y in (60.0, 60.5, 500.0, 501.0))
    assert [len(raised(fleet.detect(rows))) for rows in sent] == [1, 0, 1, 0]


def test_a_mark_erases_no_value():
    df = table(noise(400))
    assert_as_fit(Forecaster(Naive()).fit(df).update(df[390].with_columns(y=-9999.0)), df)


def test_detect_tells_of_rows_that_come_too_late_to_be_judged():
    df, lost = table(daily(900)), N.is_between(300, 309)
    fleet = Forecaster().fit(df.filter(~lost))
    with pytest.warns(InputWarning, match="20 samples of series 0, 1 came too late to be judged"):
        assert fleet.detect(df).is_empty()
    assert fleet.detect(df).is_empty()


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_row_a_few_hours_ahead_silences_no_other_series(zone, monkeypatch):
    df = table(noise(3, 205)).with_columns(pl.col("ds").dt.replace_time_zone(zone))
    now = (START + 200 * HOUR - datetime(1970, 1, 1)).total_seconds()
    monkeypatch.setattr("ptjax.panel.jumps.time_ns", lambda: int(now) * 10**9)
    fleet = Forecaster(Naive()).fit(df.filter(N < 200))
    export = pl.concat([df.filter(n=200), df.filter(n=204, unique_id=0)])
    # Only a zone shows that the time has not come.
    with pytest.warns(InputWarning, match="Held back 1 row") if zone else nullcontext():
        assert not fleet.detect(export, silence="3h")["alarm"].any()
    now += 3_600
    assert not fleet.detect(df.filter(n=201), silence="3h")["alarm"].any()
    assert fleet.describe()["samples"][0] == (202 if zone else 203)
