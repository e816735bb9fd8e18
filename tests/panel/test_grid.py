import numpy as np
import pandas as pd
import polars as pl
import pytest

from ptjax import Forecaster, InputError, InputWarning, Naive
from ptjax.panel.calendar import parse_step
from ptjax.panel.clocks import start_clocks
from ptjax.panel.frequency import Majority, votes_of_times
from ptjax.panel.grid import place
from ptjax.panel.panel import read_panel

START = pd.Timestamp("2025-01-01")


def table(seconds, y=1.0, ids="a"):
    return pd.DataFrame({"unique_id": ids, "ds": START + pd.to_timedelta(seconds, "s"), "y": y})


def slots(df, freq=None):
    rows = read_panel(df, "unique_id", "ds", "y")
    timeline = rows.schema.timeline
    step = parse_step(freq) if freq else Majority.of(votes_of_times(rows.times, timeline))
    clocks = start_clocks(rows.times, timeline, step)
    return place(rows, clocks.positions(rows.times), clocks).samples.flat


def test_gaps_are_neither_zeros_nor_closed_up():
    df = table([0, 1, 2, 0, 1, 2, 5, 6, 3, 4], [1, 2, 3, 4, None, 5, 6, 7, 8, 9], [*"aaabbbbbcc"])
    np.testing.assert_array_equal(slots(df), [1, 2, 3, 4, np.nan, 5, np.nan, np.nan, 6, 7, 8, 9])


def test_the_season_keeps_its_phase_over_a_long_gap():
    hours = np.r_[0:50, 1003:1060]
    forecasts = Forecaster(Naive(24)).fit(table(hours * 3600, hours % 24)).predict(24)
    assert forecasts["Naive"].tolist() == forecasts["ds"].dt.hour.tolist()


def test_a_shared_slot_averages_its_finite_values():
    df = table([0, 1, 1, 1, 1, 2, 2, 3], [1, 2, 4, np.inf, None, None, None, 5])
    np.testing.assert_array_equal(slots(df), [1, 3, np.nan, 5])


def test_two_values_of_one_time_give_one_warning_and_a_copy_none():
    Forecaster(Naive()).fit(table([0, 60, 60, 120]))
    with pytest.warns(InputWarning, match="'a' .* step of 1min: 1 row averaged") as caught:
        Forecaster(Naive()).fit(table([0, 60, 60, 120], [1, 2, 3, 4]))
    assert len(caught) == 1


@pytest.mark.parametrize(("freq", "rule"), [("1h", "1h"), ("D", "D"), ("MS", "MS"), ("W", "W-MON")])
def test_a_longer_freq_resamples_as_pandas_does(freq, rule):
    rng = np.random.default_rng(0)
    df = table(7200 + 600 * np.arange(15_000), rng.normal(size=15_000))
    expected = df.resample(rule, on="ds", closed="left", label="left")["y"].mean()
    np.testing.assert_allclose(slots(df, freq), expected)
    assert Forecaster(Naive(), freq).fit(df).describe()["last"].item() == expected.index[-1]


def test_irregular_events_get_a_round_step_and_one_warning():
    rng = np.random.default_rng(0)
    df = table(rng.exponential(80, 500).cumsum().round(), rng.normal(size=500))
    with pytest.warns(InputWarning, match=r"step of 1min: \d+ rows moved.*pass --freq") as caught:
        Forecaster(Naive()).fit(df)
    assert len(caught) == 1
    np.testing.assert_allclose(slots(df), df.resample("1min", on="ds")["y"].mean())


def test_a_stray_date_is_named():
    df, stray = table(np.arange(100)), "1970-01-01 00:00:00"
    df.loc[40, "ds"] = pd.Timestamp(stray)
    with pytest.raises(InputError, match=f"Series 'a': the row at {stray}.*slots of 1s"):
        Forecaster().fit(df)


def test_many_sparse_series_are_refused_together():
    df = pl.DataFrame(
        {"unique_id": np.repeat(np.arange(200), 4), "ds": [-(10**6), 0, 1, 2] * 200, "y": 1.0}
    )
    with pytest.raises(InputError, match="for a fleet"):
        Forecaster().fit(df)
