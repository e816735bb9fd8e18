"""The model's own forecast, made by taking each forecast step for a sample."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ptjax.models import xp
from ptjax.models.arithmetic import clip, reciprocal
from ptjax.models.weighted_tree.regression import Recent
from ptjax.models.weighted_tree.seasons import Phase
from ptjax.models.weighted_tree.state import WeightedTreeState as State

FARTHEST = 1e6  # usual steps
_LARGEST_STEP = 1e3


class Rollout(NamedTuple):
    """The first step is the tree's, and the later ones are the regression's.

    Each series runs twice, side by side. The second run starts from nothing but one error of size
    1, and so shows how errors add up.
    """

    recent: Recent
    step: Float[Array, " 2*series"]  # the coming one
    total: Float[Array, " 2*series"]  # of the steps so far
    variance: Float[Array, " series"]  # of the forecast, in that of one step
    done: Int[Array, ""]

    @classmethod
    def start(cls, state: State) -> Self:
        step = state.prediction.experts[0] - state.drift
        recent, total = _beside_zeros((state.recent, state.drift))
        variance = state.level.gap.astype(np.float32)
        return cls(recent, xp.concatenate([step, xp.ones_like(step)]), total, variance, xp.int32(0))

    def advance(
        self, state: State, periods: tuple[int, ...], count: int
    ) -> tuple["Rollout", Float[Array, "2 series horizon"]]:
        """Return the next `count` forecasts and the sizes of their errors, in usual steps."""
        usual, series = state.scales.step, len(state.drift)
        most = _LARGEST_STEP * xp.concatenate([usual, xp.ones_like(usual)])
        regression = state.regression._replace(
            coefficients=xp.tile(state.regression.coefficients, 2)
        )
        ahead = self.done + np.arange(count + 2, dtype=np.int32)
        phases = _beside_zeros(state.seasons.foresee(periods, state.level.elapsed, ahead, usual))

        def step(old: Rollout, phases: list[Phase]) -> tuple[Rollout, list[Array]]:
            total = old.total + old.step
            variance = old.variance + total[series:] ** 2
            recent = old.recent.advance(old.step, old.step, phases[0], periods)
            step = clip(regression.predict(recent.features(*phases[1:])), most)
            return Rollout(recent, step, total, variance, old.done + 1), [total[:series], variance]

        windows = [Phase(*(field[k : k + count] for field in phases)) for k in range(3)]
        rollout, (totals, variances) = _scan(step, self, windows, count)
        outputs = xp.stack([totals, state.prediction.units.huber[None] * xp.sqrt(variances)])
        return rollout, clip(
            outputs.swapaxes(1, 2) * reciprocal(state.scales.size)[None, :, None], FARTHEST
        )


def _beside_zeros(arrays: Any) -> Any:
    return jax.tree.map(lambda a: xp.concatenate([a, xp.zeros_like(a)], axis=-1), arrays)


def _scan(
    step: Callable[..., Any], carry: Rollout, inputs: list[Phase], count: int
) -> tuple[Rollout, list[Array]]:
    if xp.in_jax(carry):
        return jax.lax.scan(step, carry, inputs)
    outputs = []
    for index in range(count):
        carry, output = step(carry, [Phase(a[index], b[index]) for a, b in inputs])
        outputs.append(output)
    return carry, [xp.stack(each) for each in zip(*outputs, strict=True)]
