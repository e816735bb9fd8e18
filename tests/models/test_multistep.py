"""The parts of the default model's forecasts beyond the next sample."""

from importlib.resources import files

import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import ptjax
from ptjax.engine import compiler, direct
from ptjax.engine.api import compile_forecast
from ptjax.engine.checks import as_levels
from ptjax.models.weighted_tree.multistep import network
from ptjax.models.weighted_tree.multistep.cycles import find_cycle
from ptjax.models.weighted_tree.multistep.experts import Profiles
from ptjax.models.weighted_tree.multistep.forecast import seasons
from tests.fleets import assert_close, rough, rows
from tests.test_contract import QUANTILES, run

HOURLY = ptjax.WeightedTree(season=(24, 168))
hourly = pytest.mark.xdist_group(repr(HOURLY))


def daily_cycles(series, time):
    return rough(series, time) * np.pi / 10 + 5 * np.sin(np.arange(time) * np.pi / 12)


def cycles_of(y):
    """Search series as if they were all that the window holds."""
    y = (y - y[:, -1:]) / np.abs(np.diff(y)).mean(axis=1, keepdims=True)
    window = np.pad(y, ((0, 0), (4_096 - y.shape[1], 0)), constant_values=np.nan)
    with np.errstate(all="ignore"):
        return find_cycle(window.astype(np.float32))[:, 0]


def test_the_weights_are_plain_arrays_of_under_a_megabyte():
    assert len(files(network.__package__).joinpath("weights.npz").read_bytes()) < 1e6
    assert all(np.isfinite(array).all() for array in network.trained().values())


@hourly
def test_a_large_fleet_is_compiled_once_and_agrees_with_numpy():
    few, series = run(HOURLY, daily_cycles(8, 200)).state, 4_000
    many = rows(few, np.arange(series) % 8)
    compile_forecast(HOURLY, series, 200, 30, as_levels((0.5,), np.dtype(float)))
    before = compiler._compile.cache_info().misses
    one, three = (ptjax.forecast(HOURLY, many, 30, levels) for levels in ((0.5,), QUANTILES))
    assert compiler._compile.cache_info().misses == before
    assert series * 30 > direct._LITTLE_WORK
    np.testing.assert_array_equal(one.point, three.point)
    assert_close(rows(three, np.s_[-8:]), ptjax.forecast(HOURLY, few, 30, QUANTILES), 0, 1e-3)


@hourly
@pytest.mark.parametrize("length", [1, 5, 255])
def test_a_young_series_is_forecast_alike_beside_an_old_one(length):
    state = run(HOURLY, daily_cycles(2, 1_500), lengths=[length, 1_500]).state
    alone = rows(state, [0])
    assert HOURLY.trimmed(alone).history.offsets.size < alone.history.offsets.size / 2
    together = ptjax.forecast(HOURLY, state, 30, QUANTILES)
    assert_close(ptjax.forecast(HOURLY, alone, 30, QUANTILES), rows(together, [0]), 0, 1e-3)


@hourly
def test_any_horizon_and_any_quantile_can_be_had():
    state, levels = run(HOURLY, daily_cycles(2, 700)).state, (1e-9, 0.001, 0.33, 0.5, 0.999)
    far = ptjax.forecast(HOURLY, state, 5_000, levels)
    assert np.isfinite(far.quantiles).all()
    assert (np.diff(far.quantiles) >= 0).all()
    assert (far.quantiles[..., 0] < far.quantiles[..., 1]).all()
    np.testing.assert_allclose(far.point, far.quantiles[..., 3], atol=1e-9)
    assert_close(rows(far, np.s_[:, :10]), ptjax.forecast(HOURLY, state, 10, levels), 0, 1e-3)


@hourly
def test_the_history_holds_the_last_samples_after_the_ring_has_gone_round():
    y = 1e9 + daily_cycles(2, 3_001)
    y[:, -1] = 1e9
    state = HOURLY.unpack(run(HOURLY, y).state, False)
    window = state.history.window(state.level) * state.level.unit[:, None]
    np.testing.assert_allclose(window[:, 1:], y[:, 1 - window.shape[1] :] - 1e9, atol=1e-4)


@hourly
def test_a_coarse_sensor_is_forecast_values_that_it_can_take():
    y = 1_000.03 + np.random.default_rng(0).normal(0, 0.1, (2, 500)).cumsum(axis=1)
    y[0] = 1_000.03 + np.round(y[0] - 1_000.03, 1)
    bands = ptjax.forecast(HOURLY, run(HOURLY, y).state, 50, QUANTILES).quantiles
    coarse, fine = (np.abs(np.sin(10 * np.pi * (bands - 1_000.03))) < 0.01).mean(axis=(1, 2))
    assert coarse > 0.8 > 0.1 > fine


@hourly
@pytest.mark.parametrize("gap", [100, 800, 1_140, 5_000])
def test_bands_stay_wide_after_a_gap_of_any_length(gap):
    y = np.random.default_rng(0).normal(size=(16, 1_500 + gap + 24)).cumsum(axis=1)
    past = np.where(np.arange(1_500 + gap) < 1_500, y[:, :-24], np.nan)
    bands = ptjax.forecast(HOURLY, run(HOURLY, past).state, 24, QUANTILES).quantiles
    widths = np.median(bands[..., 2] - bands[..., 0], axis=0) / (2.56 * np.sqrt(gap))
    assert 0.5 < widths.min() <= widths.max() < 2


def test_no_expert_looks_past_its_origin():
    x = np.random.default_rng(0).normal(size=(1, 512)).cumsum(axis=1).astype(np.float32)
    periods, horizons = seasons((7, 60), 1), np.arange(1, 130, dtype=np.int32)[None]

    def forecasts(x):
        profiles = Profiles.of(x, *periods[:2], np.zeros((1, 1), np.int32), np.float32([[-99]]))
        return profiles.forecasts(np.full_like(horizons, 300), horizons, periods)

    changed = np.where(np.arange(512) > 300, -x, x)
    assert_close(forecasts(changed), forecasts(x), atol=0.1)  # a sum of 200 samples is rounded


def test_a_year_of_days_is_tried_as_52_weeks_and_by_date():
    assert seasons((7, 365), 1) == (7, 364, 365)
    assert seasons((24, 100), 1) == (24, 100, 100)


@pytest.mark.parametrize("period", [3, 7, 50, 97, 360, 700])
@pytest.mark.parametrize(
    "shape", [np.sin, lambda angle: np.sin(angle) > 0.7], ids=["sine", "pulse"]
)
def test_a_cycle_is_found_under_noise_and_drift(period, shape):
    rng, time = np.random.default_rng(period), np.arange(min(max(12 * period, 200), 4_000))
    noise = rng.normal(size=(2, 8, len(time)))
    y = shape(2 * np.pi * (time + 0.5) / period) + 0.15 * noise[0] + 0.01 * noise[1].cumsum(axis=1)
    assert cycles_of(y) == pytest.approx(period, rel=0.01)


@pytest.mark.parametrize("length", [10, 60, 500, 4_000])
def test_hardly_any_cycle_is_found_where_there_is_none(length):
    noise = np.random.default_rng(length).standard_t(4, (40, length))
    slow = lfilter([1], [1, -0.95], noise)
    y = [noise, noise.cumsum(axis=1), slow, slow.cumsum(axis=1), noise + np.arange(length)]
    assert (cycles_of(np.vstack(y)) > 1).mean() <= 0.01


def test_forecasts_lower_for_cuda():
    model = ptjax.WeightedTree("auto")
    levels = ptjax.engine.checks.as_levels(QUANTILES, np.dtype(np.float32))

    def program(task, state):
        return task.extend(task.open(state, False), 24)[1]

    arguments = direct.DirectForecast(model, model.parameters(), levels), model.init(4, np.float32)
    with jax.enable_x64(True):
        text = jax.jit(program).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "precision = [HIGHEST, HIGHEST]" in text
    assert "precision = [DEFAULT" not in text
