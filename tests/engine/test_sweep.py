from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import ptjax
from ptjax.engine import compiler, sweep
from ptjax.engine.drive import drive
from tests import reference
from tests.fleets import assert_close, rough
from tests.thorough import THOROUGH

MODELS = (ptjax.PatternTree(2), ptjax.Naive(7), ptjax.PatternTree(2), ptjax.PatternTree(5))


def separately(models, y, rates, warmup, lengths):
    y = np.where(np.arange(y.shape[1]) < lengths[:, None], y, np.nan)
    errors = [
        [(y[:, ::r] - ptjax.run(m, y[:, ::r]).point)[:, warmup:] for r in rates] for m in models
    ]
    errors = [[np.ma.masked_invalid(error) for error in row] for row in errors]
    return [
        np.array(
            [[(abs(error) ** power).mean(axis=1).filled(np.nan) for error in row] for row in errors]
        )
        for power in (2, 1)
    ]


@pytest.mark.parametrize(("shape", "warmup"), [((7, 300), 0), ((5, 9_000), 20)])
def test_a_sweep_equals_the_separate_runs(shape, warmup):
    y, rates = rough(*shape), (3, 1, 7, 2)
    lengths = np.linspace(0, shape[1], shape[0]).astype(int)
    done = []
    errors = ptjax.sweep(MODELS, y, rates, warmup, lengths, progress=done.append)
    assert_close([errors.mse, errors.mae], separately(MODELS, y, rates, warmup, lengths))
    assert sum(done) == len(MODELS) * sum(len(range(0, n, rate)) for n in lengths for rate in rates)


@pytest.mark.parametrize(("depths", "direction"), [((7, 1, 3, 6), "counts"), ((2, 3), "iid")])
def test_the_depths_of_a_tree_share_one_pass_and_keep_their_own_first_steps(depths, direction):
    # A shallow tree learns the wild first steps and a deep one does not, so any mix-up would show.
    y, lengths = rough(70, 90), np.arange(70) + 21
    y[::2, :3] += [1e18, -1e9, 1e5]
    models, calls = [ptjax.PatternTree(depth, direction) for depth in depths], []
    with mock.patch.object(sweep, "drive", lambda *a, **k: calls.append(a) or drive(*a, **k)):
        errors = ptjax.sweep(models, y, (1, 2), 8, lengths)
    assert len(calls) == 1
    for number, rate in enumerate((1, 2)):
        rows = [row[:length:rate] for row, length in zip(y, lengths, strict=True)]
        for model, mae in zip(models, errors.mae[:, number], strict=True):
            assert_close(mae, np.array([reference_mae(model, row, 8) for row in rows]), 1e-12)


def reference_mae(model, y, warmup):
    tree = reference.Tree(model.depth)
    if model.direction == "iid":
        tree.predict = lambda: tree.predict_iid(ptjax.theory.probability)
    sizes = np.abs(y - tree.run(y))[warmup:]
    return np.nanmean(sizes) if np.isfinite(sizes).any() else np.nan


@pytest.mark.parametrize("priors", [[None], [0.1, 10]][: 1 + THOROUGH])
def test_the_default_model_is_swept_as_it_runs(priors):
    default, y, lengths = ptjax.WeightedTree((24, 168)), rough(2, 400), np.array([400, 333])
    models = [replace(default, prior=prior or default.prior) for prior in priors]
    errors = ptjax.sweep(models, y, (1, 3), 5, lengths)
    assert_close([errors.mse, errors.mae], separately(models, y, (1, 3), 5, lengths), 1e-4)


def test_continuous_settings_are_vmapped_beside_other_kinds_of_model():
    models = [ptjax.LinearPredictor(2, 0.9), ptjax.Naive(), ptjax.LinearPredictor(2, 1.0)]
    y, lengths = rough(1, 200), np.array([200])
    errors = ptjax.sweep(models, y, [1, 2])
    assert_close([errors.mse, errors.mae], separately(models, y, [1, 2], 0, lengths))


def test_a_new_rate_compiles_nothing():
    y = rough(5, 9_000)
    ptjax.sweep(MODELS, y, [1])
    before = compiler._compile.cache_info().misses
    ptjax.sweep(MODELS, y, range(20, 400, 7), warmup=4)
    assert compiler._compile.cache_info().misses == before


def test_the_table_has_a_row_for_each_model_rate_and_series():
    errors = ptjax.sweep(ptjax.Naive(), [[0, 1, 2, 3, 4], [0, 2, np.nan, 6, 8]], rates=[1, 2])
    assert errors.table(ids=["a", "b"]).rows() == [
        ("Naive(season=1)", 1, "a", 4, 1, 1),
        ("Naive(season=1)", 1, "b", 3, 8, 8 / 3),
        ("Naive(season=1)", 2, "a", 2, 4, 2),
        ("Naive(season=1)", 2, "b", 1, 64, 8),
    ]
    with pytest.raises(ptjax.InputError, match="each of 2 series"):
        errors.table(ids=["a"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": []}, "models is empty"),
        ({"models": [3]}, "Pass a model"),
        ({"rates": [1, 0]}, "A rate is 0"),
        ({"rates": 1.5}, "A rate is 1.5"),
        ({"warmup": -1}, "warmup is -1"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ptjax.InputError, match=message):
        ptjax.sweep(**{"models": MODELS, "y": [1.0, 2.0], **arguments})
