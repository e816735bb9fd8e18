"""What the default model learns from covariates and holidays, on simulated hourly meters."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter

import ptjax
from ptjax import InputError

pytestmark = pytest.mark.xdist_group("covariates")
MODEL = ptjax.WeightedTree((24, 168))
HOURS, NOW = np.arange(1_248), 1_200
RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=(4, len(HOURS)))  # a perfect forecast has an error of 0.8
USUAL = 50 + 8 * np.sin(HOURS * np.pi / 12) + 5 * (HOURS // 24 % 7 < 5) + NOISE
WEATHER = lfilter([0.7], [1, -0.99], RNG.normal(size=NOISE.shape))
TEMP = 12 + 4 * np.sin((HOURS - 9) * np.pi / 12) + WEATHER
HEATING = 2 * np.maximum(15 - TEMP, 0)


def forecast(y, x=None):
    x = None if x is None else np.atleast_3d(x)
    past, coming = (None, None) if x is None else (x[:, :NOW], x[:, NOW:])
    state = ptjax.fit(MODEL, y[:, :NOW], covariates=past)
    return ptjax.forecast(MODEL, state, 48, covariates=coming).point


def error(y, x=None):
    return np.abs(forecast(y, x) - y[:, NOW:]).mean()


FLAG = np.repeat(RNG.random((4, 312)) < 0.1, 4, axis=1)
EFFECTS = {
    "linear": (-2 * TEMP, TEMP),
    "heating": (HEATING, TEMP),
    "heating and cooling": (1.5 * np.abs(TEMP - 13), TEMP),
    "lagged": (2 * np.maximum(15 - lfilter([0.1], [1, -0.9], TEMP), 0), TEMP),
    "by day only": (TEMP * (1 + np.sin(HOURS * np.pi / 12)), TEMP),
    "on a trend": (HEATING + 0.02 * HOURS, TEMP),
    "of a boolean": (20 * FLAG, FLAG),
}


@pytest.mark.parametrize(("effect", "x"), EFFECTS.values(), ids=EFFECTS)
def test_an_effect_is_learnt(effect, x):
    assert error(USUAL + effect, x) < 1.8 < 2.2 < error(USUAL + effect)


def test_a_covariate_may_be_shared_and_have_one_axis():
    y, shared = USUAL + HEATING[0], TEMP[0]
    state = ptjax.fit(MODEL, y[:, :NOW], covariates=shared[:NOW, None])
    point = ptjax.forecast(MODEL, state, 48, covariates=shared[NOW:]).point
    np.testing.assert_array_equal(point, forecast(y, np.tile(shared, (4, 1))))


@pytest.mark.parametrize("value", [3, np.nan])
def test_a_covariate_that_never_moves_changes_nothing(value):
    np.testing.assert_allclose(forecast(USUAL, 0 * TEMP + value), forecast(USUAL), rtol=1e-4)


def test_ten_covariates_of_noise_cost_little_and_copies_share_one_effect():
    y = USUAL + WEATHER / 3
    for memory in (0, 0.98):
        noise = lfilter([1], [1, -memory], RNG.normal(size=(*y.shape, 10)), axis=1)
        assert error(y, noise) < 1.02 * error(y)
    noise[..., :2] = TEMP[..., None]
    assert error(USUAL + HEATING, noise) < 1.1 * error(USUAL + HEATING, TEMP)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -9_999])
def test_missing_values_and_fault_codes_are_filled_in(bad):
    x = TEMP.copy()
    x[:, 5 * 24 :: 11], x[:, 900:930] = bad, bad
    assert error(USUAL + HEATING, x) < 1.15 * error(USUAL + HEATING, TEMP)


def test_wild_coming_values_are_never_believed():
    state = ptjax.fit(MODEL, USUAL + HEATING, covariates=TEMP[..., None])
    wild, missing = (
        ptjax.forecast(MODEL, state, 96, covariates=np.full(96, x)).point for x in (-999, np.nan)
    )
    np.testing.assert_array_equal(wild, missing)


def test_a_strong_and_smooth_effect_is_proved_within_two_weeks():
    temp = lfilter(np.hanning(48) / 20, 1, TEMP)[:, 100:436]
    state = ptjax.fit(MODEL, NOISE[:, :336] - temp, covariates=temp[..., None])
    assert np.median(state.covariates.gate.share) > 0.8


def test_the_floor_is_that_of_the_target_and_not_of_what_the_effect_leaves():
    x = np.where(HOURS < NOW, TEMP, TEMP + 45)
    y = USUAL - 2 * TEMP
    assert forecast(y - y.min(), x).min() == 0
    assert forecast(y - y.min() - 30, x).min() < -30


def test_a_cold_day_is_no_anomaly_and_high_use_on_a_mild_one_is():
    cold = np.where((HOURS >= NOW) & (HOURS < NOW + 24), TEMP - 14, TEMP)[..., None]
    use = USUAL - 2 * cold[..., 0]
    for x, alarms in ((cold, False), (TEMP[..., None], True)):
        found = ptjax.detect(MODEL, use, covariates=x)
        assert (found.alarm[:, NOW:].any(axis=1) == alarms).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ptjax.fit(ptjax.Naive(), USUAL, covariates=TEMP[0]), "Naive takes no covariates"),
        (lambda: ptjax.fit(MODEL, USUAL, covariates=TEMP), r"Pass the shape \(4, 1248, k\)"),
        (lambda: ptjax.fit(MODEL, [1, 2], covariates=[1, "a"]), "text to numbers"),
        (lambda: forecast_from(TEMP[0, :9], None), "holds no columns, but .* learnt with 1"),
        (lambda: forecast_from(None, TEMP[0, :9]), "holds 1 column, but .* learnt with none"),
    ],
)
def test_covariates_that_cannot_work(call, message):
    with pytest.raises(InputError, match=message):
        call()


def forecast_from(past, coming):
    state = ptjax.fit(MODEL, USUAL[:, :9], covariates=past)
    return ptjax.forecast(MODEL, state, 9, covariates=coming)


def office(closed, rest=(5, 6), noise=1.0):
    """Return the load of an office from 1 January to June 2025, with a covariate that is idle."""
    times = pl.datetime_range(datetime(2025, 1, 1), datetime(2025, 6, 30), "1h", eager=True)
    shut = (times.dt.weekday() - 1).is_in(rest) | times.dt.date().is_in(closed)
    busy = (~shut & times.dt.hour().is_between(8, 17)).to_numpy()
    y = 10 + 40 * busy + noise * np.random.default_rng(0).normal(size=len(times))
    return pl.DataFrame({"unique_id": "a", "ds": times, "y": y, "temp": 0.0})


def error_on(day, table, days=1):
    start = datetime(*day.timetuple()[:3])
    fleet = ptjax.Forecaster(covariates="temp", holidays="DE-BY")
    past, future = table.filter(pl.col("ds") < start), table.filter(pl.col("ds") >= start)
    point = fleet.fit(past).predict(24 * days, X_df=future)["WeightedTree"]
    return (point - future["y"][: 24 * days]).abs().mean()


EASTER, MAY_DAY, ASCENSION = [date(2025, 4, 18), date(2025, 4, 21)], *(
    date(2025, 5, day) for day in (1, 29)
)  # fmt: skip


@pytest.mark.parametrize(("rest", "noise"), [((5, 6), 1), ((5, 6), 0), ((1,), 1)])
def test_a_first_holiday_is_taken_for_the_series_own_day_of_rest(rest, noise):
    assert error_on(EASTER[0], office(EASTER, rest, noise)[14 * 24 :]) < 1.5


def test_a_series_without_a_weekend_expects_nothing_of_its_first_holiday():
    table = office([], ())[14 * 24 : 107 * 24]
    fleet = ptjax.Forecaster(covariates="temp", holidays="DE-BY").fit(table)
    ahead = fleet.predict(24, X_df=office([]), effects=True)
    assert ahead["ds"][0].date() == EASTER[0]
    assert ahead["WeightedTree-effect-holidays"].abs().max() < 0.2


def test_a_series_that_has_worked_on_four_holidays_is_mostly_believed():
    assert error_on(ASCENSION, office([])) < 17 / 3  # a day of rest would be 17 too low


def test_a_series_without_a_weekend_learns_that_it_closes_on_holidays():
    assert error_on(ASCENSION, office([*EASTER, MAY_DAY, ASCENSION], ())[14 * 24 :]) < 8


@pytest.mark.parametrize("rest", [(5, 6), ()])
def test_a_holiday_does_not_spoil_its_weekday(rest):
    table = office(EASTER, rest)[14 * 24 :]
    assert error_on(EASTER[1] + timedelta(1), table, days=7) < 1.2
