"""What each model stores in a checkpoint. A change to these tables changes the format."""

from typing import NamedTuple

import jax
import numpy as np
import pytest

import ptjax
from ptjax.models.base import Model
from ptjax.models.covariates import with_covariates
from ptjax.models.detector import WithDetector
from tests.fleets import assert_close, rough

# By type and the axes after series. "float" is the precision of the input.
STORED = {
    ptjax.Naive(season=7): {
        ("float",): "last",
        ("float", 7): "cycle",
        ("int32",): "slot",
        ("float64",): "error_count error_squares",
    },
    ptjax.LinearPredictor(order=3): {
        ("float",): "last",
        ("int32",): "streak",
        ("float64",): "missed gain origin rows low high step_count step_squares",
        ("float64", 3): "lags response",
        ("float64", 5): "pivots",
        ("float64", 5, 5): "upper",
    },
    ptjax.PatternTree(depth=3): {
        ("float",): "last previous",
        ("int32",): "history history_length",
        ("float64", 8): "leaf_counts leaf_sums",
        ("float64",): "step_count step_squares",
    },
    ptjax.PatternSequence(window=2, clusters=3): {
        ("float",): "last previous",
        ("int32",): "history history_length",
        ("float64", 3): "cluster_counts cluster_sums",
        ("float64", 13): "node_counts node_sums",
        ("float64",): "error_count error_squares",
    },
    ptjax.WeightedTree(season=(24, 168)): {
        ("float",): "last before steady low high unit",
        ("float", 3): "medians",
        ("float", 24): "phase_values",
        ("float", 37): "history_anchors",
        ("int32",): "elapsed gap pattern history_position",
        ("int32", 2): "season_phases",
        ("float32",): """step_size moves fast_error slow_error errors surprise withheld drift
            tree_samples band_samples repeat_hits repeat_broken""",
        ("float32", 2): "above_average above_profile above_cycle",
        ("float32", 3): "band_shares",
        ("float32", 6): "term_squares band_tails",
        ("float32", 7): "regrets regret_squares",
        ("float32", 8): "lags",
        ("float32", 20): "coefficients",
        ("float32", 24): "phase_repeats phase_errors",
        ("float32", 40, 8): "nodes",
        ("float32", 192): "season_steps season_profiles",
        ("float32", 210): "covariance",
        ("float32", 1_184): "history",
    },
}
DETECTOR = {
    "detector/": {
        ("float",): "last origin samples missed slack stride baseline",
        ("float", 11): "signals",
    },
    "detector/line/": {("float",): "level slope"},
    "detector/drift/": {("float",): "sign size"},
    "detector/envelopes/": {("float", 11): "centre high low top bottom jitter"},
    "detector/landmarks/": {("float", 64): "values", ("float",): "low high"},
    "detector/tails/": {("float",): "usual rare errors"},
    "detector/patterns/": {("float", 2, 27): "counts", ("float", 2): "total", ("int32",): "leaf"},
    "event/": {("float",): "left peak"},
}


EFFECTS = {
    "": {("float",): "low"},
    "covariates/": {("float", 24, 3): "phases", ("float32", 24, 2 * 16): "profiles"},
    "covariates/inputs/": {
        ("float", 2): "origin unit",
        ("float32", 2, 4): "copies",
        ("float32", 2): "departure low high mean samples moves doubted",
    },
    "covariates/regression/": {
        ("float32", 2): "width last_error",
        ("float32", 2, 16): "last_row settled ridge/coefficients ridge/gradient",
        ("float32", 2, 136): "ridge/gram",
    },
    "covariates/noise/": {("float32",): "samples surprise size last square product"},
    "covariates/gate/": {
        ("float32", 2): """fitted error_size effect_size evidence variance cycles without within
            products squares"""
    },
    "covariates/correction/": {
        ("float32",): "size",
        ("float32", 3): "effects",
        ("float32", 1, 3): "ridge/coefficients ridge/gradient",
        ("float32", 1, 6): "ridge/gram",
    },
    "covariates/baseline/": {("float32",): "trend product square", ("float32", 168): "week"},
    "holidays/": {
        ("float32",): "key excess week/days week/departure week/error",
        ("float32", 4, 3): "common",
        ("float32", 7): "week/unlike",
        ("float32", 96): "keys",
        ("float32", 96, 12): "sums",
        ("float32", 168): "week/visits",
        ("float", 168): "week/profile",
        ("float",): "week/mean",
        ("int32",): "vacant",
    },
}


def pin(tables, dtype):
    return {
        prefix + name: (dtype if kind == "float" else kind, (4, *axes))
        for prefix, table in tables.items()
        for (kind, *axes), names in table.items()
        for name in names.split()
    }


def described(model, dtype):
    arrays = model.to_arrays(model.init(4, np.dtype(dtype)))
    return {name: (array.dtype.name, array.shape) for name, array in arrays.items()}


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_arrays_of_covariates_and_holidays_are_pinned(dtype):
    model = ptjax.WeightedTree(season=(24, 168))
    tables = {"": STORED[model]} | {f"effects/{name}": table for name, table in EFFECTS.items()}
    assert described(with_covariates(model, 2, True), dtype) == pin(tables, dtype)


def assert_same(actual, expected):
    assert jax.tree.structure(actual) == jax.tree.structure(expected)
    for a, b in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("model", STORED, ids=repr)
def test_names_types_and_shapes_are_pinned(model, dtype):
    pinned = pin({"model/": STORED[model], **DETECTOR}, dtype)
    if model.float32_inside:
        wide = "detector/last", "detector/origin", "detector/patterns/leaf"
        narrow = [name for name in pinned if name.startswith("detector/") and name not in wide]
        pinned |= {name: ("float32", pinned[name][1]) for name in narrow}
        pinned["detector/unit"] = dtype, (4,)
    assert described(WithDetector(model), dtype) == pinned


@pytest.mark.parametrize("model", STORED, ids=repr)
def test_a_state_is_restored_exactly(model):
    y = rough(6, 90, gaps=0.1)
    y[5, -3:] = np.nan
    state = ptjax.fit(model, y, lengths=[0, 1, 2, 45, 90, 90])
    for kept in (state, ptjax.pool(model, state, series=2)):
        restored = model.from_arrays(model.to_arrays(kept))
        if isinstance(model, ptjax.WeightedTree):  # NumPy works out its prediction again
            assert_close(restored.prediction, kept.prediction, 1e-4, 1e-5)
            assert_same(
                ptjax.fit(model, np.zeros((len(kept.last), 1)), restored),
                ptjax.fit(model, np.zeros((len(kept.last), 1)), kept),
            )
        else:
            assert_same(restored, kept)


def test_each_array_of_a_detector_returns_to_its_place():
    model, rng = WithDetector(ptjax.Naive()), np.random.default_rng(0)
    fresh = model.init(3, np.dtype(np.float32))
    state = jax.tree.map(lambda leaf: rng.uniform(0, 27, leaf.shape).astype(leaf.dtype), fresh)
    state = state._replace(model=fresh.model)
    assert_same(model.from_arrays(model.to_arrays(state)), state)


def test_a_leaf_is_stored_at_the_history_that_completes_it():
    model = ptjax.PatternTree(depth=3)
    arrays = model.to_arrays(ptjax.fit(model, [5.0, 4.0, 6.0, 9.0]))  # down, up, up
    assert arrays["history"].tolist() == [0b110]
    assert arrays["leaf_counts"].tolist() == [[0, 0, 0, 0, 0, 0, 1, 0]]
    assert arrays["leaf_sums"].tolist() == [[0, 0, 0, 0, 0, 0, 3, 0]]


def test_a_sum_that_overflowed_keeps_its_count():
    model = ptjax.PatternTree(depth=1)
    state = model.init(1, np.dtype(np.float64))
    state.leaves[0, 0, 1] = 3, np.inf
    assert_same(model.from_arrays(model.to_arrays(state)), state)


def test_by_default_arrays_are_named_by_their_paths():
    class State(NamedTuple):
        last: np.ndarray
        sums: dict

    class Own(ptjax.Naive):
        to_arrays, from_arrays = Model.to_arrays, Model.from_arrays

        def init(self, series, dtype):
            return State(np.zeros(series, dtype), {"up": np.zeros((series, 2))})

    state = State(np.arange(3.0), {"up": np.ones((3, 2))})
    assert list(Own().to_arrays(state)) == ["last", "sums/up"]
    assert_same(Own().from_arrays(Own().to_arrays(state)), state)
