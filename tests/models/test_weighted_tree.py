"""Fleets here are small and float64, so that they share the contract suite's programs."""

import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import ptjax
from ptjax.models.weighted_tree.regression import Regression
from ptjax.models.weighted_tree.scales import Units
from ptjax.models.weighted_tree.tree import Nodes
from tests.test_contract import QUANTILES, run

PLAIN, WEEKLY = ptjax.WeightedTree(), ptjax.WeightedTree(season=7)
plain, weekly = (pytest.mark.xdist_group(repr(model)) for model in (PLAIN, WEEKLY))
WEEK = np.array([0.0, 5, 9, 4, 12, -3, -8])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def errors(model, y, state=None):
    return np.abs(y - run(model, y, state).point)


def ahead(model, y, horizon=24):
    return ptjax.forecast(model, run(model, y).state, horizon, QUANTILES)


@plain
def test_an_autoregression_is_forecast_down_to_its_noise():
    shocks = noise(4, 3_000)
    y = lfilter([1], [1, -1.5, 0.8], shocks).cumsum(axis=1)
    assert errors(PLAIN, y)[:, 1_000:].mean() < 1.03 * np.abs(shocks[:, 1_000:]).mean()


@plain
def test_patterns_catch_what_no_line_can():
    # After two steps the same way the next is up, otherwise down: a parity, with no linear part.
    signs, flips = [1, 1], np.random.default_rng(0).random(6_000) < 0.1
    for flip in flips:
        signs.append(signs[-1] * signs[-2] * (-1 if flip else 1))
    y = np.cumsum(signs, dtype=float)
    root_alone = ptjax.WeightedTree(learning_rate=0)
    assert errors(PLAIN, y)[0, 3_000:].mean() < 0.7 * errors(root_alone, y)[0, 3_000:].mean()


@plain
@pytest.mark.parametrize("length", [12, 60, 2_000])
def test_a_random_walk_costs_little_over_the_last_value(length):
    y = noise(10, 16, length + 24).cumsum(axis=2)
    point = np.array([ahead(PLAIN, fleet[:, :length]).point for fleet in y])
    last = np.abs(y[..., length:] - y[..., length - 1, None]).mean()
    assert np.abs(y[..., length:] - point).mean() < 1.1 * last


@plain
def test_growth_never_runs_away():
    y = 1.05 ** np.arange(200)
    point, quantiles = ahead(PLAIN, y, 64)
    assert y[-1] < point[0, 0] <= point.max() <= (2 + 2 * 64 / 200) * y[-1]
    assert np.isfinite(quantiles).all()


@plain
@pytest.mark.parametrize("upset", ["spike", "shift", "constant", "gap"])
def test_it_recovers(upset):
    y = np.tile(lfilter([1], [1, -1.5, 0.8], noise(4_000)), (2, 1))
    where, value = {
        "spike": (np.s_[2_000], 1e9),
        "shift": (np.s_[2_000:], y[0, 2_000:] + 1e6),
        "constant": (np.s_[500:2_000], y[0, 500]),
        "gap": (np.s_[500:2_000], np.nan),
    }[upset]
    y[1, where] = value
    calm, upset = errors(PLAIN, y)[:, 2_100:2_400].mean(axis=1)
    assert upset < 1.15 * calm


@plain
@pytest.mark.parametrize("freedom", [3, 100])
def test_bands_hold_their_share_at_every_horizon(freedom):
    y = np.random.default_rng(1).standard_t(freedom, (16, 2_500)).cumsum(axis=1)
    state, inside = run(PLAIN, y[:, :1_000]).state, []
    for start in range(1_000, 2_500, 25):
        future = y[:, start : start + 25]
        bands = ptjax.forecast(PLAIN, state, 25, QUANTILES).quantiles
        inside.append((bands[..., 0] < future) & (future < bands[..., 2]))
        state = run(PLAIN, future, state).state
    assert np.mean(inside, axis=(0, 1))[[0, 4, 24]] == pytest.approx(0.8, abs=0.05)


@plain
def test_tails_are_heavy_only_where_the_data_s_are():
    rng = np.random.default_rng(2)
    y = np.cumsum([rng.standard_normal(8_000), rng.standard_t(2, 8_000)], axis=1)
    result = ptjax.run(PLAIN, y, quantiles=(0.5, 0.75, 0.99))
    middle, near, far = np.moveaxis(result.quantiles[:, 4_000:], 2, 0)
    light, heavy = np.median((far - middle) / (near - middle), axis=1)
    assert 3 < light < 4.5 < 6 < heavy  # the true ratios are 3.4 and 8.5
    assert (y[:, 4_000:] > far).mean(axis=1) == pytest.approx(0.01, abs=0.005)


@plain
def test_a_series_never_below_zero_is_not_forecast_below_it():
    rain = np.maximum(noise(500) - 1, 0)
    rain, frost = ahead(PLAIN, np.stack([rain, rain - 0.01])).quantiles.min(axis=(1, 2))
    assert rain == 0
    assert frost < -0.01


@plain
def test_a_pooled_start_helps_new_series_of_any_scale():
    y = lfilter([1], [1, -1.5, 0.8], noise(32, 1_000)).cumsum(axis=1)
    start = ptjax.pool(PLAIN, run(PLAIN, y[:16]).state, 16)
    new = 1_000 * y[16:, :40]
    assert errors(PLAIN, new, start)[:, 1:].mean() < 0.9 * errors(PLAIN, new)[:, 1:].mean()


@weekly
def test_a_gap_keeps_the_phase_and_widens_the_band():
    y = np.tile(WEEK, 60) + 0.1 * noise(420).cumsum()
    gappy = np.stack([y, np.where(np.arange(420) < 390, y, np.nan)])
    point, quantiles = ahead(WEEKLY, gappy, 7)
    np.testing.assert_allclose(point - point[:, :1], [WEEK, WEEK], atol=0.7)
    whole, after_gap = np.ptp(quantiles[:, 0], axis=1)
    assert after_gap > 2 * whole


@weekly
def test_three_cycles_are_enough_to_match_seasonal_naive():
    y = np.tile(WEEK, 5) + 0.5 * noise(16, 35)
    naive = np.abs(y[:, 21:] - np.tile(y[:, 14:21], 2)).mean()
    assert np.abs(y[:, 21:] - ahead(WEEKLY, y[:, :21], 14).point).mean() < 1.15 * naive


def test_the_root_is_ridge_regression_while_errors_are_small_and_nothing_is_forgotten():
    rows, weights = noise(50, 4), np.array([0.5, -0.2, 0, 0.1])
    targets, deviations = rows @ weights + 0.1 * noise(50, seed=1), np.array([1, 0.5, 0.2, 2])
    one, yes = np.ones(1), np.ones(1, bool)

    @jax.jit
    def learn(root, row, target):
        error = target - row @ root.coefficients
        units = Units(one, one, one, 1e3 * one)
        return root.learn(row[:, None], error, 1e3 * one, units, yes, deviations[:, None], 1.0)

    with jax.enable_x64(True):
        root = jax.tree.map(np.transpose, Regression.empty(1, 4))
        root = jax.tree.map(np.float64, root)
        for row, target in zip(rows, targets, strict=True):
            root = learn(root, row, target)
    ridge = np.linalg.solve(rows.T @ rows + np.diag(deviations**-2.0), rows.T @ targets)
    np.testing.assert_allclose(np.ravel(root.coefficients), ridge, rtol=1e-9)


def test_every_node_keeps_its_own_statistics_whether_masked_or_scattered():
    rng, series, depth = np.random.default_rng(0), 3, 4
    nodes = Nodes.split(np.zeros((series, 3 ** (depth + 1) // 2, 2), np.float32))
    expected, levels = np.zeros((2, depth + 1, 3**depth, series)), np.arange(depth + 1)[:, None]
    step = jax.jit(lambda nodes, path, amounts: (nodes.read(path), nodes.add(path, amounts)))
    for _ in range(200):
        path, amounts = rng.integers(3**levels, size=(5, series)), rng.integers(9, size=(2, 5, 3))
        found, nodes = step(nodes, path.astype(np.int32), amounts.astype(np.float32))
        np.testing.assert_array_equal(found, expected[:, levels, path, range(series)])
        expected[:, levels, path, range(series)] += amounts


@pytest.mark.parametrize(
    ("season", "kept"), [(1, None), ([24], 24), ([168, 24, 24], (24, 168)), (np.int64(7), 7)]
)
def test_a_season_has_one_spelling(season, kept):
    assert ptjax.WeightedTree(season) == ptjax.WeightedTree(kept)


@pytest.mark.parametrize(
    ("bounds", "kept"), [([0, 1], (0.0, 1.0)), ((0, np.inf), (0.0, None)), ((None, None), None)]
)
def test_bounds_have_one_spelling(bounds, kept):
    assert ptjax.WeightedTree(bounds=bounds).bounds == kept


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"season": -3}, "season is -3"),
        ({"season": 2.5}, "season is 2.5"),
        ({"season": range(2, 9)}, "at most 4 periods"),
        ({"bounds": (100, 0)}, r"bounds is \(100, 0\). Pass the least value and then"),
        ({"bounds": 100}, "bounds is 100"),
        ({"bounds": "01"}, "bounds is '01'"),
        ({"bounds": (0, np.nan)}, "bounds is"),
        ({"bounds": (0, 1, 2)}, "bounds is"),
        ({"depth": 9}, "depth is 9"),
        ({"forgetting": np.nan}, "forgetting is nan"),
        ({"nonnegative": "no"}, "Pass True or False"),
    ],
)
def test_bad_settings_get_their_cause_and_remedy(settings, message):
    with pytest.raises(ptjax.InputError, match=message):
        ptjax.fit(ptjax.WeightedTree(**settings), [1.0, 2.0])
