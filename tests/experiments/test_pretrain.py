"""The simulator, the training, and the accuracy of the weights that ship."""

import numpy as np
import pytest

import ptjax
from ptjax.models.weighted_tree.multistep import network
from tests.test_contract import run
from tests.thorough import thorough

HOURLY = ptjax.WeightedTree(season=(24, 168))
DECILES = np.arange(1, 10) / 10


@pytest.mark.parametrize("day", [4 / 365.25, 1 / 7, 1, 24, 8_640])
def test_simulated_series_follow_from_their_seed(load, day):
    def draw():
        rng = np.random.default_rng(0)
        return np.array([load("simulator").simulate(rng, 300, day) for _ in range(100)])

    series = draw()
    np.testing.assert_array_equal(series, draw())
    assert np.isfinite(series[:, 1]).all()
    assert 0 < np.isnan(series[:, 0]).mean() < 0.1


@pytest.mark.xdist_group(repr(HOURLY))
def test_the_default_model_is_as_accurate_as_it_was(load):
    """The limits are 2% above what the weights give. Training uses other seeds."""
    rng, simulate = np.random.default_rng(2_026), load("simulator").simulate
    seen, truth = np.stack([simulate(rng, 1_200, 24) for _ in range(200)], axis=1)
    state, losses, naive, inside = None, [], [], []
    for start, cut in [(0, 100), *((cut - 175, cut) for cut in range(275, 1_151, 175))]:
        state, future = run(HOURLY, seen[:, start:cut], state).state, truth[:, cut : cut + 48]
        point, deciles = ptjax.forecast(HOURLY, state, 48, DECILES)
        miss = future[..., None] - deciles
        pinball = 2 * np.maximum(DECILES * miss, (DECILES - 1) * miss).mean(axis=2)
        losses.append([np.abs(future - point), pinball])
        naive.append(np.abs(future - np.tile(truth[:, cut - 24 : cut], 2)))
        inside.append((miss[..., 0] >= 0) & (miss[..., -1] <= 0))
    losses, naive = np.nanmean(losses, axis=(0, 3)), np.mean(naive, axis=(0, 2))
    floor = 0.01 * truth.std(axis=1) + 1e-9  # some series are forecast exactly
    point, quantile = np.exp(np.log((losses + floor) / (naive + floor)).mean(axis=1))
    assert point < 0.668
    assert quantile < 0.549
    assert 0.78 < np.mean(inside) < 0.86  # a value at the very end of a band counts as inside


@pytest.mark.xdist_group(repr(HOURLY))
@thorough
def test_training_lowers_the_loss_and_gives_weights_like_those_that_ship(load):
    pretrain = load("pretrain")
    examples = pretrain.fleet_examples((0, 0), pretrain.Clock(1, HOURLY.season, (24,), 400, (24,)))
    before = pretrain.initial_weights(np.random.default_rng(0), examples)
    after = pretrain.train(examples, seed=0, steps=20)
    shipped = network.trained()
    assert {name: a.shape for name, a in after.items()} == {n: a.shape for n, a in shipped.items()}
    loss = pretrain.jax.jit(pretrain.loss)
    assert loss(after, examples) < 0.95 * loss(before, examples)
    assert loss(shipped, examples) < 0.8 * loss(before, examples)
