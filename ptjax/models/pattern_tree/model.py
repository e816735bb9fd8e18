"""Algorithm 1 of Sabeti, Song and Hero, "Pattern-Based Analysis of Time Series: Estimation"."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ptjax.errors import InputError, whole_number
from ptjax.models import xp
from ptjax.models.arithmetic import barrier
from ptjax.models.base import Levels, Model, NamedArrays, Sample
from ptjax.models.parts import TALLY, Spread, follow, full, total
from ptjax.models.pattern_tree import ties
from ptjax.models.pattern_tree.state import PatternTreeState, Recent
from ptjax.models.pattern_tree.table import NodeTable
from ptjax.models.storage import indices, named

MAX_DEPTH = 20


class TreeCarry(NamedTuple):
    table: NodeTable
    recent: Recent
    steps: Spread
    fresh: Bool[Array, " series"]  # whether a series had learnt nothing when the loop began


@dataclass(frozen=True)
class PatternTree(Model):
    """Forecast the mean step of the likelier direction after the recent ups and downs.

    Args:
        depth: Directions in a pattern, counting the one to be forecast.
        direction: How the likelier direction is chosen: by the "counts" so far, or by its
            probability for "iid" samples.
    """

    depth: int = 5
    direction: Literal["counts", "iid"] = "counts"

    def __post_init__(self) -> None:
        self._settle(depth=whole_number("depth", self.depth, 1, MAX_DEPTH))
        if self.direction not in ("counts", "iid"):
            raise InputError(
                f'is {self.direction!r}. Pass "counts" or "iid".', argument="direction"
            )

    def update(self, work: TreeCarry, sample: Sample) -> TreeCarry:
        table, recent, steps, fresh = work
        step = barrier(sample.value - recent.previous)
        stepped = jnp.isfinite(step)
        up = (step > 0).astype(jnp.int32)  # a step of zero is down
        history = jnp.where(stepped, up << (self.depth - 1) | recent.history >> 1, recent.history)
        held = jnp.minimum(recent.held + stepped.astype(jnp.int32), self.depth)
        history, held = barrier((history, held))
        last, previous = follow(recent.last, recent.previous, sample)
        learn = stepped & sample.learn
        table = table.add(recent.history, up, step, jnp.where(learn, held, 0))
        recent = Recent(last, previous, history, held)
        return TreeCarry(table, recent, steps.add(step, learn), fresh)

    def predict(self, work: TreeCarry) -> Float[Array, " series"]:
        # The paper subtracts the mean step for "down", but that mean is already negative.
        return work.recent.last + self.next_steps(work)[0]

    def next_steps(self, work: TreeCarry) -> Float[Array, "depth series"]:
        """Return the forecast step of each depth in the table, which is usually just one."""
        table, recent, _, fresh = work
        if table.every > 1:
            return ties.next_steps(table, recent, fresh)
        nodes = table.outcomes(table.levels, recent.history)
        if self.direction == "counts":
            up, decides = nodes.lead > 0, nodes.lead != 0
        else:
            # Among i.i.d. samples a turn is likelier after every pattern but the empty one.
            up = (recent.history >> (self.depth - 1) == 0)[None]
            decides = (nodes.seen(up) > 0) & np.array([[at.level > 1] for at in table.levels])
        means = nodes.mean_step(up).astype(recent.last.dtype)
        step = {at.depth: jnp.zeros_like(recent.last) for at in table.levels}
        # Going down the tree, the deepest level that decides has the last word.
        for row, (depth, level, _) in reversed(list(enumerate(table.levels))):
            settles = decides[row] & (recent.held >= level - 1)
            step[depth] = jnp.where(settles, means[row], step[depth])
        return jnp.stack(list(step.values()))

    def quantiles(
        self, work: TreeCarry, point: Float[Array, " series"], levels: Levels, ahead: Array
    ) -> Float[Array, "series quantile"]:
        return work.steps.quantiles(point, levels, ahead)

    def init(self, series: int, dtype: np.dtype) -> PatternTreeState:
        recent = Recent(
            last=full(series, dtype, np.nan),
            previous=full(series, dtype, np.nan),
            history=full(series, np.int32),
            held=full(series, np.int32),
        )
        leaves = full((series, 2 ** (self.depth - 1), 2, 2), TALLY)
        return PatternTreeState(leaves, recent, Spread.empty(series))

    def pool(self, state: PatternTreeState) -> PatternTreeState:
        fresh = self.init(1, state.last.dtype)
        return fresh._replace(leaves=total(state.leaves), steps=state.steps.pool())

    def unpack(self, state: PatternTreeState, branching: bool) -> TreeCarry:
        every = ties.EVERY if branching and self.direction == "counts" else 1
        table = NodeTable.from_leaves(jax.tree.leaves(state.leaves), every)
        return TreeCarry(table, state.recent, state.steps, state.steps.terms == 0)

    def pack(self, work: TreeCarry) -> PatternTreeState:
        return PatternTreeState(work.table.leaves[0], work.recent, work.steps)

    def to_arrays(self, state: PatternTreeState) -> NamedArrays:
        """Store the leaves in the order of `state.counts`, which is that of `history`."""
        leaves = np.asarray(state.leaves).swapaxes(1, 2).reshape(-1, 2**self.depth, 2)
        return named(
            last=state.recent.last,
            previous=state.recent.previous,
            history=state.recent.history,
            history_length=state.recent.held,
            leaf_counts=leaves[..., 0],
            leaf_sums=leaves[..., 1],
            step_count=state.steps.terms,
            step_squares=state.steps.squares,
        )

    def from_arrays(self, arrays: dict[str, Any]) -> PatternTreeState:
        counts, sums = (
            arrays[name].reshape(-1, 2, 2 ** (self.depth - 1)).swapaxes(1, 2)
            for name in ("leaf_counts", "leaf_sums")
        )
        recent = Recent(
            last=arrays["last"],
            previous=arrays["previous"],
            history=indices(arrays, "history", 2**self.depth),
            held=indices(arrays, "history_length", self.depth + 1),
        )
        steps = Spread(arrays["step_count"], arrays["step_squares"])
        return PatternTreeState(xp.stack([counts, sums], axis=-1), recent, steps)
