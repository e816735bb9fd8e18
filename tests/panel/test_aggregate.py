"""Each way of filling slots, against pandas."""

import numpy as np
import pandas as pd
import pytest

import ptjax
from ptjax import Forecaster, InputError, InputWarning, Naive


def table(times, y, name="a"):
    return pd.DataFrame({"unique_id": name, "ds": times, "y": y})


def samples(df, freq, aggregate):
    found = Forecaster(Naive(), freq, aggregate=aggregate).detect(df).dropna(subset="y")
    return found.set_index(["unique_id", "ds"])["y"]


def events(name, minutes, seed):
    rng = np.random.default_rng(seed)
    after = pd.to_timedelta(np.cumsum(1 + rng.exponential(minutes, 80).astype(int)), "min")
    y = np.where((rng.random(80) < 0.1) & (np.arange(80) < 79), np.nan, rng.normal(size=80))
    return table(pd.Timestamp("2024-02-01", tz="Europe/Berlin") + after, y, name)


@pytest.mark.parametrize(("freq", "minutes"), [("h", 50), ("D", 1_500), ("MS", 9_000)])
@pytest.mark.parametrize("aggregate", ["sum", "last", "hold"])
def test_irregular_events(aggregate, freq, minutes):
    parts, expected = [events(name, minutes, seed) for seed, name in enumerate("ab")], {}
    for name, part in zip("ab", parts, strict=True):
        y = part.set_index("ds")["y"]
        if aggregate == "hold":  # minute by minute, to the end of the last slot
            end = y.resample(freq).size().index.shift(1)[-1]
            y = y.reindex(
                pd.date_range(y.index[0], end, freq="min", inclusive="left"), method="ffill"
            )
        how = {"sum": lambda s: s.sum(min_count=1), "last": lambda s: s.last()}
        expected[name] = how.get(aggregate, lambda s: s.mean())(y.resample(freq)).dropna()
    found, expected = samples(pd.concat(parts), freq, aggregate), pd.concat(expected)
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected, atol=1e-12)


def heater():
    on = pd.date_range("2024-01-01 05:00", periods=40, freq="D") + pd.to_timedelta(
        np.arange(40) % 7, "min"
    )
    return table(on.append(on + pd.Timedelta("36min")), np.repeat([1.0, 0.0], 40))


def test_a_heater_that_reports_only_changes():
    with pytest.warns(InputWarning, match="--aggregate hold"):
        assert Forecaster(Naive(), "D").fit(heater()).predict(1)["Naive"].item() == 0.5
    ahead = Forecaster(freq="D", aggregate="hold").fit(heater()).predict(3)
    np.testing.assert_allclose(ahead["WeightedTree"], 36 / 1_440, rtol=0.05)
    assert ptjax.inspect(heater(), freq="h", aggregate="hold")["missing"].item() == 0


def test_bursts_of_rows_suggest_hold():
    seconds = (np.arange(20)[:, None] * 20_000 + np.arange(0, 100, 20)).ravel()
    with pytest.warns(InputWarning, match="step of 20s, most slots .* --aggregate hold"):
        Forecaster(Naive()).fit(table(pd.to_datetime(seconds, unit="s"), 1.0))


def test_a_held_constant_is_exact():
    df = events("a", 7, 0).assign(y=6_779_547_060.56)
    assert set(samples(df, "h", "hold")) == {6_779_547_060.56}


def test_of_rows_with_one_time_the_last_is_the_last_in_the_table():
    df = table([2, 1, 1, 1, 0] * 20, np.arange(100.0))
    assert samples(df, 1, "last").tolist() == [99, 98, 95]


def test_a_sum_warns_of_copies_and_is_judged_once_it_is_complete():
    df = table(pd.date_range("2024-01-01", periods=3_000, freq="h"), np.tile([1.0, 2, 3], 1_000))
    df["y"] += np.random.default_rng(0).normal(0, 0.1, 3_000)
    with pytest.warns(InputWarning, match="sums include 2 rows with the same time"):
        Forecaster(Naive(), "D", aggregate="sum").fit(pd.concat([df, df[:2]]))
    fleet = Forecaster(Naive(), "D", aggregate="sum").fit(df[:-24])
    assert np.isnan(fleet.detect(df[-24:-21])["score"].item())
    assert fleet.detect(df[-21:])["y"].item() == pytest.approx(df["y"][-24:].sum())


def test_an_unknown_way():
    with pytest.raises(InputError, match="Pass one of mean, sum, last, hold"):
        Forecaster(aggregate="max")
