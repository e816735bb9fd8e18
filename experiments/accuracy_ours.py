"""The default model under the protocol, with and without its parts."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from accuracy_protocol import (
    DECILES,
    HORIZON,
    Fleet,
    Forecasts,
    Scores,
    Series,
    average,
    one_step,
    origins,
    padded,
    score,
)

import ptjax
from ptjax.models.weighted_tree.multistep import network

_YOUNG = 100  # samples for which a sensor counts as new


def with_network(rollout_logit: float, trained: bool) -> type[ptjax.WeightedTree]:
    """Return the model with a changed network, which gives the rollout this much more weight.

    If it is not `trained`, it has no other say in the forecast.
    """
    weights = {name: array.copy() for name, array in network.trained().items()}
    if not trained:
        weights["output"][:], weights["output_bias"][:] = 0, 0
    weights["output_bias"][-network.CONTROLS - 1] += rollout_logit
    return type("Changed", (ptjax.WeightedTree,), {"parameters": lambda self: weights})


def measure(
    model: ptjax.WeightedTree, fleet: Fleet, start: Any = None, ahead: type | None = None
) -> Scores:
    """Score a model, and as `young` its one-step MAE on the first samples of each series.

    Args:
        ahead: A class of model that forecasts from its states, in its place.
    """
    rows = []
    for y in fleet.scored:
        forecasts = _forecasts(model, ahead(model.season) if ahead else model, y, start)
        young = one_step(y[:_YOUNG], forecasts.next[:_YOUNG], 1)
        rows.append(score(y, forecasts) | ({"young": young["mae1"]} if young else {}))
    return average(rows)


def changed(rollout_logit: float, trained: bool, fleet: Fleet) -> Scores:
    scores = measure(
        ptjax.WeightedTree(fleet.seasons), fleet, None, with_network(rollout_logit, trained)
    )
    return scores if trained else {"mae24": scores["mae24"]}  # its bands would be arbitrary


def tuned(fleet: Fleet) -> Scores:
    """Tune on the first halves, which are never scored but for `young`."""
    y, lengths = padded([y[: len(y) // 2] for y in fleet.scored])
    scores = measure(ptjax.tune(ptjax.WeightedTree(fleet.seasons), y, lengths), fleet)
    return {metric: value for metric, value in scores.items() if metric != "young"}


def pooled(fleet: Fleet) -> Scores:
    """Start from other series, over a stretch of time in which nothing is scored."""
    if not fleet.others:
        return {}
    y, lengths = padded([y[_YOUNG : len(y) // 2] for y in fleet.others])
    model = ptjax.WeightedTree(fleet.seasons)
    return measure(model, fleet, ptjax.pool(model, ptjax.fit(model, y, lengths=lengths)))


VARIANTS: dict[str, Callable[[Fleet], Scores]] = {
    "ptjax": lambda fleet: measure(ptjax.WeightedTree(fleet.seasons), fleet),
    "root alone": lambda fleet: measure(ptjax.WeightedTree(fleet.seasons, learning_rate=0), fleet),
    "no patterns": lambda fleet: measure(ptjax.WeightedTree(fleet.seasons, depth=0), fleet),
    "rollout alone": partial(changed, 100, False),
    "no rollout": partial(changed, -100, True),
    "tuned": tuned,
    "pooled": pooled,
}


def m4_mase(path: Path) -> float:
    """Return the mean MASE on the M4 competition's hourly test set: each row's last 48 samples."""
    with np.load(path) as file:
        y, lengths = file["y"], file["lengths"] - 48
    model = ptjax.WeightedTree(season=(24, 168))
    point = ptjax.forecast(model, ptjax.fit(model, y, lengths=lengths), 48).point
    errors = np.abs(np.take_along_axis(y, lengths[:, None] + np.arange(48), 1) - point)
    units = [np.abs(row[24:n] - row[: n - 24]).mean() for row, n in zip(y, lengths, strict=True)]
    return float(np.mean(errors.mean(axis=1) / units))


def mackey_glass_gain() -> dict[str, float]:
    """Return how many times the best published tree's MSE is the default model's."""
    models = [ptjax.WeightedTree(), *(ptjax.PatternTree(depth) for depth in range(2, 6))]
    y = ptjax.datasets.mackey_glass(10_000)
    squares = np.array([(y - ptjax.run(model, y).point[0]) ** 2 for model in models])
    means = {"all samples": squares[:, 1:].mean(1), "second half": squares[:, 5_000:].mean(1)}
    return {part: float(mse[1:].min() / mse[0]) for part, mse in means.items()}


def _forecasts(
    model: ptjax.WeightedTree, further: ptjax.WeightedTree, y: Series, state: Any
) -> Forecasts:
    pieces, ahead = [], []
    for start, stop in pairwise([0, *origins(y), len(y)]):
        point, _, state = ptjax.run(model, y[start:stop], state)
        pieces.append(point[0])
        ahead.append(ptjax.forecast(further, state, HORIZON, DECILES))
    return Forecasts(np.concatenate(pieces), *map(np.concatenate, zip(*ahead[:-1], strict=True)))
