"""The promises of every model, with covariates and holidays. One program serves most tests."""

from itertools import pairwise

import jax
import numpy as np
import pytest

import ptjax
from ptjax.models.covariates import with_covariates
from tests.fleets import assert_close, rough, rows
from tests.test_contract import QUANTILES, saved_and_loaded
from tests.thorough import THOROUGH, thorough

pytestmark = pytest.mark.xdist_group("contract with covariates")
MODEL = with_covariates(ptjax.WeightedTree(season=7), 2, holidays=True)
AHEAD = 20
TYPES = [np.float64, np.float32] if THOROUGH else [np.float64]


def fleet(series=2, time=200, seed=0):
    """Return daily samples with gaps, and channels that reach `AHEAD` samples further."""
    rng, day = np.random.default_rng(seed), np.arange(time + AHEAD)
    weather, flag = rough(series, len(day), seed + 10, gaps=0), rng.random((series, len(day))) < 0.2
    key = np.where(day % 30 == 23, 1 + day // 30 % 2, 0)
    x = np.stack(np.broadcast_arrays(weather, flag, key, day % 7, 1.0), axis=-1)
    y = np.abs(weather) * 3 + 8 * flag - 9 * ((key > 0) | (day % 7 == 6))
    x[rng.random(y.shape) < 0.03, 0] = np.nan
    return y[:, :time] + rough(series, time, seed) / 2, x


def run(y, x, state=None, **options):
    x = x[:, : y.shape[1]]
    return ptjax.run(MODEL, y, state, quantiles=QUANTILES, covariates=x, **options)


def everything(y, x):
    result = run(y, x)
    ahead = ptjax.forecast(MODEL, result.state, AHEAD, QUANTILES, covariates=x[:, -AHEAD:])
    return [*result[:2], *ahead]


def test_the_covariates_and_holidays_of_these_tests_are_in_use():
    y, x = fleet()
    result = run(y, x)
    assert (result.state.covariates.gate.share > 0.5).all()
    assert (result.state.holidays.vacant == 2).all()
    assert np.nanmean(np.abs(result.point - y)[:, 100:]) < np.nanmean(np.abs(np.diff(y))) / 2


@pytest.mark.parametrize("time", [0, 1, 7, 113, 150])
def test_no_look_ahead_in_the_target_or_past_the_coming_covariates(time):
    y, x = fleet()
    other_y, other_x = fleet(seed=1)
    other_y[:, :time], other_x[:, : time + 1] = y[:, :time], x[:, : time + 1]
    for before, after in zip(run(y, x)[:2], run(other_y, other_x)[:2], strict=True):
        np.testing.assert_array_equal(before[:, : time + 1], after[:, : time + 1])


def stored(state):
    return MODEL.from_arrays(MODEL.to_arrays(saved_and_loaded(state)))


@pytest.mark.parametrize("between", [lambda state: state, stored])
@pytest.mark.parametrize("cuts", [range(121), (0, 0, 3, 16, 17, 100, 120)])
def test_any_split_in_time_gives_the_whole_run(cuts, between):
    y, x = fleet(time=120)
    state, parts = None, []
    for start, stop in pairwise(cuts):
        *forecasts, state = run(y[:, start:stop], x[:, start:], state)
        parts.append(forecasts)
        state = between(state)
    joined = [np.concatenate(kind, axis=1) for kind in zip(*parts, strict=True)]
    assert_close(joined, run(y, x)[:2], rtol=0, atol=0)


@pytest.mark.parametrize("time", [173, 199])
def test_a_forecast_starts_with_what_run_would_say_next(time):
    y, x = fleet()
    state = run(y[:, :time], x).state
    ahead = ptjax.forecast(MODEL, state, 3, QUANTILES, covariates=x[:, time : time + 3])
    assert_close(rows(ahead, np.s_[:, 0]), rows(run(y, x)[:2], np.s_[:, time]), 1e-5, 1e-5)


def test_samples_past_a_length_do_not_exist():
    y, x = fleet()
    cut = run(y, x, lengths=np.array([112, 200]))
    assert_close(rows(cut.state, 0), rows(run(y[:, :112], x).state, 0), rtol=0, atol=0)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("target", "covariate"), [(-80, 80), (80, -80), (80, 80)])
def test_scaling_the_target_scales_the_result_and_scaling_a_covariate_does_nothing(
    target, covariate, dtype
):
    y, x = (array.astype(dtype) for array in fleet())
    scales = np.array([2.0**covariate] * 2 + [1] * 3, dtype)
    scaled = everything(y * dtype(2.0**target), x * scales)
    assert {array.dtype for array in scaled} == {np.dtype(dtype)}
    assert_close([array / dtype(2.0**target) for array in scaled], everything(y, x), 1e-5, 1e-5)


def test_shifting_the_target_shifts_the_result_and_shifting_a_covariate_does_nothing():
    offset, (y, x) = 6_779_547_060.56, fleet()
    y = (1_000 + y * 0.04 + offset) - offset  # as float64 holds it after the shift
    shifted = everything(y + offset, x + np.array([offset, offset, 0, 0, 0]))
    assert_close([array - offset for array in shifted], everything(y, x), rtol=0, atol=1e-3)


def odd_ones(usual, dtype):
    odd, largest = np.tile(usual, (7, 1)), np.finfo(dtype).max
    odd[0], odd[1], odd[2, 1:] = 3.5, np.nan, np.nan
    odd[3, 10::7], odd[3, 11::13] = np.inf, -np.inf
    odd[4] = largest * np.random.default_rng(0).choice([-1, -0.4, 0, 0.4, 1], len(usual))
    odd[5, 50], odd[6, -5] = largest / 4, -largest
    return odd


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("spoilt", ["target", "covariate"])
def test_odd_values_give_finite_forecasts_and_disturb_no_other_series(spoilt, dtype):
    y, x = (array.astype(dtype) for array in fleet(time=100))
    y[0], usual = np.nan_to_num(y[0]), everything(y, x)
    column = y[0] if spoilt == "target" else x[0, :, 0]
    for row, values in enumerate(odd_ones(column, dtype)):
        column[:] = values
        results = everything(y, x)
        assert_close(rows(results, 1), rows(usual, 1), 1e-4, 1e-4)
        for forecasts in rows(results, np.s_[0, 1:]):
            blank = (spoilt, row) == ("target", 1)
            assert np.isnan(forecasts).all() if blank else np.isfinite(forecasts).all(), row


def test_quantiles_never_cross_and_no_call_changes_its_arguments():
    y, x = fleet()
    state = run(y, x).state
    before = jax.tree.map(np.copy, (y, x, state))
    each = run(y**3, x, state).quantiles
    ahead = ptjax.forecast(MODEL, state, AHEAD, QUANTILES, covariates=x[:, -AHEAD:]).quantiles
    assert (np.diff(each) >= 0).all()
    assert (np.diff(ahead) > 0).all()
    assert_close((y, x, state), before, rtol=0, atol=0)


def test_a_pooled_start_has_seen_no_sample():
    y, x = fleet()
    point = run(y, x, ptjax.pool(MODEL, run(y, x).state, series=2)).point
    assert np.isnan(point[:, 0]).all()
    assert np.isfinite(point[:, 3:]).all()


def test_learning_goes_on_after_float32_has_stopped_counting():
    y, x = fleet(time=1_500)
    state = run(y, x).state
    effects, old = state.covariates, np.float32(2**25)
    effects = effects._replace(
        inputs=effects.inputs._replace(samples=0 * effects.inputs.samples + old),
        noise=effects.noise._replace(samples=0 * effects.noise.samples + old),
    )
    y += 8 * x[:, :1_500, 1]
    point = run(y, x, state._replace(covariates=effects)).point
    assert abs(np.nanmean((y - point)[:, -300:], where=x[:, 1_200:1_500, 1] > 0)) < 2


@thorough
def test_fit_and_scan_agree_with_run():
    y, x = fleet()
    state = ptjax.fit(MODEL, y, covariates=x[:, :200])
    ahead = ptjax.forecast(MODEL, state, AHEAD, QUANTILES, covariates=x[:, 200:])
    scanned = ptjax.scan(MODEL, y, quantiles=QUANTILES, covariates=x[:, :200])
    assert_close([*scanned[:2], *ahead], everything(y, x), 1e-3, 1e-3)


@thorough
def test_a_series_does_not_depend_on_its_neighbours_or_row():
    few, many, places = fleet(time=60), fleet(40_100, 60, seed=1), np.array([40_099, 63])
    for own, all_ in zip(few, many, strict=True):
        all_[places] = own
    assert_close(rows(run(*many)[:2], places), run(*few)[:2], 1e-3, 1e-3)
