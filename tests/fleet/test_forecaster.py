import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ptjax
from ptjax import Forecaster, InputError, InputWarning, Naive, PatternTree
from ptjax.engine.checks import MAX_HORIZON
from ptjax.fleet import cohorts, operation


def long_table(rows):
    lengths = [len(row) for row in rows]
    return pl.DataFrame(
        {
            "unique_id": np.repeat(np.arange(len(rows)), lengths),
            "ds": np.concatenate([np.arange(length) for length in lengths]),
            "y": np.concatenate(rows),
        }
    )


def walks(series, time):
    return np.random.default_rng(0).normal(size=(series, time)).cumsum(axis=1)


@pytest.fixture(scope="module")
def fleet():
    return Forecaster(PatternTree()).fit(long_table(walks(5, 60)))


def test_columns_are_the_engines_forecasts(fleet):
    model = PatternTree()
    shares = (0.025, 0.1, 0.9, 0.975)
    expected = ptjax.forecast(model, ptjax.fit(model, walks(5, 60)), 3, quantiles=shares)
    result = fleet.predict(3, level=[95, 80], quantiles=[0.1])
    ends = ["", "-lo-95", "-lo-80", "-hi-80", "-hi-95", "-q-10"]
    assert result.columns == ["unique_id", "ds", *(f"PatternTree{end}" for end in ends)]
    np.testing.assert_allclose(result["PatternTree"], expected.point.ravel())
    np.testing.assert_allclose(result[:, 3:7], expected.quantiles.reshape(-1, 4))
    assert result["PatternTree-q-10"].equals(result["PatternTree-lo-80"])


def test_chosen_ids_come_in_the_order_asked(fleet):
    everything = fleet.predict(3)
    assert_frame_equal(fleet.predict(3, ids=[4, 1]), everything[[12, 13, 14, 3, 4, 5]])
    assert_frame_equal(fleet.predict(3, ids=2), everything[6:9])


def test_bad_series_leave_the_rest_untouched():
    good, bad = list(walks(1997, 30)), [[4.5], np.full(30, np.nan), np.full(30, 7.0)]
    with pytest.warns(InputWarning, match="series 1998 is missing") as caught:
        fleet = Forecaster(PatternTree()).fit(long_table([*good, *bad]))
    assert len(caught) == 1
    result = fleet.predict(2, level=80)
    np.testing.assert_array_equal(result[-6:, 2], [4.5, 4.5, np.nan, np.nan, 7, 7])
    alone = Forecaster(PatternTree()).fit(long_table(good))
    assert_frame_equal(result[:-6], alone.predict(2, level=80))


def test_the_cents_survive():
    values = 6_779_547_060.56 + 0.01 * np.arange(60)
    result = Forecaster(PatternTree()).fit(long_table([values])).predict(1)
    assert result[0, 2] == pytest.approx(values[-1] + 0.01, rel=0, abs=1e-3)


def test_one_long_series_does_not_pad_the_short_ones():
    lengths = np.r_[np.full(5000, 10), 10**7, np.full(5000, 200)]
    groups = list(cohorts.batches(np.arange(len(lengths)), lengths))
    assert sorted(np.concatenate(groups)) == list(range(len(lengths)))
    assert sum(len(group) * lengths[group].max() for group in groups) <= 2 * lengths.sum() + 2**20


def test_batches_do_not_change_results(monkeypatch):
    df = long_table([row[:n] for row, n in zip(walks(6, 60), [5, 60, 3, 20, 4, 6], strict=True)])
    expected = Forecaster(PatternTree()).fit(df).predict(3)
    monkeypatch.setattr(cohorts, "_FREE_CELLS", 0)
    seen = []
    fleet = Forecaster(PatternTree()).fit(df, progress=lambda *work: seen.append(work))
    assert_frame_equal(fleet.predict(3), expected)
    assert len(seen) > 1
    assert seen == sorted(set(seen))
    assert seen[-1] == (len(df), len(df))


def test_the_default_model_may_differ_with_the_step(monkeypatch):
    monkeypatch.setattr(operation, "default_model", lambda step: Naive(season=6 // step.size))
    df = long_table([np.arange(9.0)] * 3).with_columns(pl.col("ds") * (2 + pl.col("unique_id") % 2))
    assert Forecaster().fit(df).predict(1).rows() == [(0, 18, 6), (1, 27, 7), (2, 18, 6)]


def test_describe():
    df = pl.DataFrame({"unique_id": "a", "ds": [2, 4, 6, 12], "y": [1, None, 3, 4]})
    result = Forecaster(Naive(2)).fit(df).describe()
    assert result.columns == ["unique_id", "freq", "season", "first", "last", "samples", "missing"]
    assert result.rows() == [("a", "2", "2", 2, 12, 3, 3)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"h": 0}, "horizon h is 0. Pass a whole number from 1"),
        ({"h": 1.5}, "horizon h is 1.5"),
        ({"h": MAX_HORIZON + 1}, f"to {MAX_HORIZON:,}"),
        *(({"level": [n]}, f"level holds {n}. .* above 0 and below 100") for n in (0, 100, -5)),
        ({"level": "80"}, "level holds '80'"),
        ({"quantiles": [np.nan]}, "quantiles holds nan"),
        ({"ids": [1, "T9"]}, "ids holds 'T9'.*Choose from 0, 1"),
        ({"ids": []}, "ids is empty"),
        ({"h": MAX_HORIZON, "quantiles": np.linspace(0.1, 0.9, 200_000)}, "shorter horizon"),
    ],
)
def test_bad_arguments(fleet, arguments, message):
    with pytest.raises(InputError, match=message):
        fleet.predict(**{"h": 1, **arguments})


def test_misuse():
    with pytest.raises(InputError, match="Call fit first"):
        Forecaster().predict(1)
    with pytest.raises(InputError, match="model"):
        Forecaster([Naive()])
    with pytest.raises(InputError, match="freq is 'often'"):
        Forecaster(freq="often")


def test_a_failed_fit_keeps_what_was_learnt(fleet):
    before = fleet.predict(3)
    with pytest.raises(InputError):
        fleet.fit(pl.DataFrame({"unique_id": 0, "ds": [-(10**12), 0, 1, 2], "y": 1.0}))
    assert_frame_equal(fleet.predict(3), before)
