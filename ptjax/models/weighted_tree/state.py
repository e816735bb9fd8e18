"""The state of a weighted tree, and its layout in the loop."""

from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Float

from ptjax.models.parts import full
from ptjax.models.weighted_tree.history import History
from ptjax.models.weighted_tree.levels import Level
from ptjax.models.weighted_tree.one_step import EXPERTS, Bands, Expected, Phases, Weights
from ptjax.models.weighted_tree.regression import Recent, Regression, prior_deviations
from ptjax.models.weighted_tree.scales import Scales, Units
from ptjax.models.weighted_tree.seasons import Phase, Seasons
from ptjax.models.weighted_tree.tree import TERMS, Tree, Visit


class Prediction(NamedTuple):
    """The forecast of the coming sample and its working, kept to learn from once that is known."""

    units: Units
    coming: Phase
    features: Float[Array, "feature series"]
    step: Float[Array, " series"]  # that the regression forecasts
    visit: Visit
    experts: Float[Array, "expert series"]
    point: Float[Array, " series"]  # their mixture, measured from the last sample
    expected: Expected
    sizes: Float[Array, "3 series"]  # running sizes of errors
    size: Float[Array, " series"]  # and the size that they give the coming one

    @classmethod
    def empty(cls, series: int, depth: int, seasons: int, dtype: np.dtype) -> Self:
        def zeros(*shape: int) -> Array:
            return full((series, *shape), np.float32)

        levels = depth + 1
        return cls(
            units=Units(*(zeros() for _ in Units._fields)),
            coming=Phase(zeros(seasons), zeros(seasons)),
            features=zeros(len(prior_deviations(seasons))),
            step=zeros(),
            visit=Visit(zeros(levels, TERMS + 2), zeros(TERMS), zeros(levels), zeros(levels)),
            experts=zeros(EXPERTS),
            point=zeros(),
            expected=Expected(full(series, dtype), zeros(), zeros()),
            sizes=zeros(3),
            size=zeros(),
        )


class WeightedTreeState(NamedTuple):
    level: Level
    scales: Scales
    recent: Recent
    surprise: Float[Array, " series"]  # the regression's last error
    withheld: Float[Array, " series"]  # the part of the last step that was kept from `recent`
    drift: Float[Array, " series"]  # in a gap, where the regression's steps have led
    regression: Regression
    tree: Tree
    seasons: Seasons
    weights: Weights
    bands: Bands
    phases: Phases
    history: History
    prediction: Prediction  # follows from the rest, so checkpoints leave it out

    @classmethod
    def empty(
        cls, series: int, depth: int, periods: tuple[int, ...], window: int, dtype: np.dtype
    ) -> Self:
        return cls(
            level=Level.empty(series, dtype),
            scales=Scales.empty(series),
            recent=Recent.empty(series, len(periods)),
            surprise=full(series, np.float32),
            withheld=full(series, np.float32),
            drift=full(series, np.float32),
            regression=Regression.empty(series, len(prior_deviations(len(periods)))),
            tree=Tree.empty(series, depth),
            seasons=Seasons.empty(series, periods),
            weights=Weights.empty(series),
            bands=Bands.empty(series),
            phases=Phases.empty(series, min(periods, default=1), dtype),
            history=History.empty(series, window, dtype),
            prediction=Prediction.empty(series, depth, len(periods), dtype),
        )

    @property
    def last(self) -> Float[Array, " series"]:
        return self.level.last

    def transposed(self) -> Self:
        """Swap series with the other axis, except in tables, which are read a cell at a time."""
        tables = jax.tree.leaves(
            (self.tree.nodes, self.seasons.table, self.phases[:2], self.history[:2])
        )

        def swap(leaf: Array) -> Any:
            return leaf if any(leaf is table for table in tables) else leaf.T

        return jax.tree.map(swap, self)
