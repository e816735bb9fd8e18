"""From a state to quantiles, a stretch of horizons at a time.

1. The history is cleaned of spikes, and its cycle found if none is named (`window`, `cycles`).
2. Plain forecasts are made from it (`experts`, `analogues`), and tested on its past (`backtest`).
3. The one-step model is rolled forward (`rollout`).
4. All of that is put in units of the series' own errors (`inputs`), and the network weighs the
   forecasts and spreads quantiles around their mixture (`network`).
5. Those of a series that moves in whole steps are rounded (`resolution`).
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, clip, reciprocal
from ptjax.models.weighted_tree.multistep import network
from ptjax.models.weighted_tree.multistep.cycles import find_cycle
from ptjax.models.weighted_tree.multistep.inputs import Online, Rows, Summary
from ptjax.models.weighted_tree.multistep.resolution import Resolution
from ptjax.models.weighted_tree.multistep.rollout import FARTHEST, Rollout
from ptjax.models.weighted_tree.multistep.window import Period, Periods, Window, floats, levelled
from ptjax.models.weighted_tree.one_step import near_range
from ptjax.models.weighted_tree.state import WeightedTreeState as State

_WEEK = 7  # a lone season is tried as a day, and the backtest shows whether a week follows it
_DRIFT = 0.005  # of a long season
_WIDEN = 1.05  # real series surprise more than simulated ones: without it an 80% band holds 79%


def window(state: State) -> Window:
    """Return the history, in usual steps."""
    return barrier(
        clip(state.history.window(state.level) * reciprocal(state.scales.size)[:, None], FARTHEST)
    )


def summarise(
    x: Window, state: State, periods: tuple[int, ...], search: bool
) -> tuple[Summary, Int[Array, "series 1"]]:
    """Return all that does not depend on the horizon, and the cycles found if there is a search."""
    made, per_step = state.prediction, reciprocal(state.scales.size)[:, None]
    found = find_cycle(x) if search else xp.ones_like(state.level.gap)[:, None]
    errors = xp.concatenate([made.sizes, made.size[None]]).T * per_step
    point = clip(made.point[:, None] * per_step, FARTHEST)
    online = Online(point, errors, state.bands.tails.T, state.level.gap[:, None])
    return Summary.of(x, seasons(periods, found if search else 1), online), found


def seasons(named: tuple[int, ...], otherwise: Period) -> Periods:
    """Return the shortest and longest season. Any between them count only through the rollout."""
    if len(named) < 2:
        short = named[0] if named else otherwise
        return Periods(short, _WEEK * short, _WEEK * short)
    short, long = named[0], named[-1]
    whole = round(long / short) * short
    return Periods(short, whole if abs(whole - long) <= _DRIFT * long else long, long)


class Outlook(NamedTuple):
    """A forecast in progress."""

    summary: Summary
    found: Int[Array, "series 1"]
    context: Float[Array, "hidden series"]
    resolution: Resolution
    rollout: Rollout
    done: Int[Array, "series 1"]  # the horizon reached, counted from the last observed sample

    @classmethod
    def of(
        cls, state: State, periods: tuple[int, ...], search: bool, weights: network.Weights
    ) -> Self:
        summary, found = summarise(levelled(window(state)), state, periods, search)
        context = network.encode(weights, summary.features)
        resolution, rollout = Resolution.of(summary.profiles.x), Rollout.start(state)
        return cls(summary, found, context, resolution, rollout, state.level.gap[:, None])

    def advance(
        self,
        state: State,
        periods: tuple[int, ...],
        search: bool,
        weights: network.Weights,
        z: Float[Array, " quantile"],
        count: int,
    ) -> tuple["Outlook", Rows]:
        """Return `count` more horizons, in the state's unit from its last sample.

        Args:
            z: The standard normal's quantiles at the probabilities wanted. The first must be 0.
        """
        summary, horizon = self.summary, self.done + np.arange(1, count + 1, dtype=np.int32)[None]
        rollout, rolled = self.rollout.advance(state, periods, count)
        inputs = summary.inputs(horizon, rolled, seasons(periods, self.found if search else 1))
        quantiles = network.quantiles(
            barrier(network.knots(weights, self.context, inputs, _WIDEN)), z
        )
        quantiles = barrier(inputs.centre[None] + inputs.unit[None] * quantiles)

        # A trend may go on, but no forecast runs away faster than the series has ever moved.
        low, high, far = summary.low, summary.high, floats(horizon) / summary.length
        margin = (high - low) * (1 + 2 * far)
        point = xp.clip(quantiles[0], low - margin, high + margin)
        quantiles = quantiles + (point - quantiles[0])[None]
        quantiles = near_range(quantiles, point, low, high, z, far)
        offsets = self.resolution.round(quantiles, z) * state.scales.size[None, :, None]
        return self._replace(rollout=rollout, done=self.done + count), offsets
