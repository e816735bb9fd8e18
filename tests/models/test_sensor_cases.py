"""The default model on what sensors do. Series are hourly, with eight weeks of history."""

import numpy as np
import polars as pl
import pytest

import ptjax
from tests.test_contract import run

HOURLY = ptjax.WeightedTree(season=(24, 168))
PAST, AHEAD = 8 * 168, 48
HOURS = np.arange(PAST + AHEAD)
CYCLE = 20 + 2 * np.sin(HOURS * np.pi / 12)

pytestmark = pytest.mark.xdist_group(repr(HOURLY))  # to share the contract suite's programs


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def ahead(y, quantiles=(0.1, 0.9), model=HOURLY):
    """Return the point forecast of one series, and then each quantile."""
    point, bands = ptjax.forecast(model, run(HOURLY, y).state, AHEAD, quantiles)
    return point[0], *bands[0].T


def room(rng):
    return CYCLE[:PAST] + rng.normal(0, 0.2, PAST)


@pytest.mark.parametrize("spike", [24, 30, 85, -40, 65_535, -1e30])
@pytest.mark.parametrize("since", [2, 3, 10, 23])
def test_a_spike_leaves_the_cycle_alone(rng, spike, since):
    y = room(rng)
    y[-since - 1] = spike
    point, low, high = ahead(y)
    assert np.abs(point - CYCLE[PAST:]).mean() < 0.5
    assert np.abs(point - CYCLE[PAST:])[1:].max() < 1.5
    assert (high - low).mean() < 2


@pytest.mark.parametrize("spike", [65_535, -1e9])
def test_a_wild_last_sample_spoils_only_the_first_step(rng, spike):
    point = ahead(np.r_[room(rng)[:-1], spike])[0]
    assert np.abs(point - CYCLE[PAST:])[1:].mean() < 0.5


def test_after_a_long_silence_the_forecast_is_the_last_value(rng):
    y = np.exp(room(rng) / 2)
    point, _, high = ahead(np.r_[y, np.full(8_000, np.nan)])
    assert (point == y[-1]).all()
    assert y.max() < high.max() < 4 * y.max()


@pytest.mark.parametrize("shift", [-8, 10, 500])
@pytest.mark.parametrize("since", [5, 10, 30, 60])
def test_a_lasting_shift_is_followed(rng, shift, since):
    y = room(rng)
    y[-since:] += shift
    assert np.abs(ahead(y)[0] - CYCLE[PAST:] - shift).mean() < 0.2 * abs(shift)


def test_a_wild_first_sample_is_as_if_it_were_not_there(rng):
    y = room(rng)
    np.testing.assert_allclose(ahead(np.r_[65_535, y[1:]]), ahead(y), atol=0.1)


def test_solar_power_is_nothing_at_night(rng):
    sun = np.maximum(np.sin((HOURS % 24 - 6) * np.pi / 12), 0).round(6)
    y = 5_000 * sun * rng.uniform(0.2, 1, len(HOURS) // 24).repeat(24)
    for start in (PAST, PAST - 5, PAST - 6, PAST - 12):
        point, _, high = ahead(y[:start])
        coming = sun[start : start + AHEAD]
        assert max(point[coming == 0].max(), high[coming == 0].max()) < 50
        assert (point[coming == 1] > 1_000).all()


def test_rare_counts_have_a_median_of_zero_and_a_band_that_holds_them(rng):
    y = np.where(rng.random(PAST) < 0.15, rng.integers(1, 15, PAST), 0)
    point, low, high = ahead(y, (0.025, 0.975))
    assert max(point.max(), low.max()) < 0.2
    assert 8 < np.median(high) <= high.max() < 15


@pytest.mark.parametrize("since", [1, 2, 20])
def test_a_tank_has_bands_inside_its_range(rng, since):
    y = 95 - 1.6 * (np.arange(PAST) - PAST + since) % 70 + rng.normal(0, 0.2, PAST)
    _, low, high = ahead(y)
    assert 18 < low.min() < high.max() < 102


def test_a_battery_is_not_forecast_past_its_bounds():
    y = np.r_[np.full(PAST - 16, 20), 20 + 4.5 * np.arange(16)]
    bounded = np.array(ahead(y, model=ptjax.WeightedTree((24, 168), bounds=(0, 100))))
    assert np.max(ahead(y)) > 100
    np.testing.assert_array_equal(bounded, np.clip(ahead(y), 0, 100))


def test_a_short_line_carries_on():
    point = ahead(3 + 2.0 * np.arange(12))[0]
    assert (np.diff(point) > 0).all()
    np.testing.assert_allclose(point, 3 + 2 * np.arange(12, 60), rtol=0.1)


def test_a_meter_goes_on_counting(rng):
    total = 1e6 + (CYCLE * rng.uniform(0.5, 1.5, len(HOURS))).cumsum()
    point = ahead(total[:PAST])[0]
    assert (np.diff(point) > 0).all()
    assert point[-1] - total[PAST - 1] == pytest.approx(20 * AHEAD, rel=0.1)


@pytest.mark.parametrize(("clock", "period"), [("10s", 360), ("whole numbers", 50)])
def test_a_cycle_that_the_clock_does_not_name_is_found(clock, period):
    rng, slots = np.random.default_rng(0), np.arange(9 * period)
    cycle = 5.0 * (slots % period < period // 3) + np.sin(2 * np.pi * slots / period)
    noise = rng.normal(0, 0.3, (3, 8 * period))
    series = {"cyclic": cycle[:-period] + noise[0], "noise": noise[1], "walk": noise[2].cumsum()}
    times = slots[:-period]
    if clock == "10s":
        times = np.datetime64("2025-01-01", "ms") + times * np.timedelta64(10, "s")
    fleet = ptjax.Forecaster().fit(
        pl.concat(pl.DataFrame({"unique_id": k, "ds": times, "y": y}) for k, y in series.items())
    )
    assert fleet.describe()["season"].to_list() == [str(period), "none", "none"]
    point = fleet.predict(period, ids="cyclic")["WeightedTree"].to_numpy()
    assert np.abs(point - cycle[-period:]).mean() < 0.2
