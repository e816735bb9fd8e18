"""Algorithm 1 of Sabeti, Song and Hero, "Pattern-Based Analysis of Time Series: Estimation"."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ptjax.errors import InputError, whole_number
from ptjax.models.base import Levels, Model, NamedArrays, Sample
from ptjax.models.parts import TALLY, Spread, full, take_step, total
from ptjax.models.pattern_tree import ties
from ptjax.models.pattern_tree.state import PatternTreeState, Recent
from ptjax.models.pattern_tree.table import NodeTable, likelier, mean_step
from ptjax.models.storage import indices, named, tallies

MAX_DEPTH = 20


class TreeCarry(NamedTuple):
    table: NodeTable
    recent: Recent
    steps: Spread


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
        table, recent, steps = work
        step, stepped, last, previous = take_step(recent.last, recent.previous, sample)
        up = (step > 0).astype(jnp.int32)  # a step of zero is down
        history = jnp.where(stepped, up << (self.depth - 1) | recent.history >> 1, recent.history)
        held = jnp.minimum(recent.held + stepped.astype(jnp.int32), self.depth)
        learn = stepped & sample.learn
        table = table.add(recent.history, up, step, learn & (held == self.depth))
        return TreeCarry(table, Recent(last, previous, history, held), steps.add(step, learn))

    def predict(self, work: TreeCarry) -> Float[Array, " series"]:
        table, recent, steps = work
        if table.every > 1:
            return recent.last + ties.next_step(table, recent, steps.terms > 0)
        step = jnp.zeros_like(recent.last)
        for level in range(1, self.depth + 1):  # the deepest level that decides has the last word
            down, up = table.outcomes(level, recent.history)
            if self.direction == "counts":
                node, decides = likelier(down, up), down.real != up.real
            else:
                # Among i.i.d. samples a turn is likelier after every pattern but the empty one.
                node = jnp.where(recent.history >> (self.depth - 1) == 1, down, up)
                decides = (node.real > 0) & (level > 1)
            decides &= recent.held >= level - 1
            step = jnp.where(decides, mean_step(node).astype(step.dtype), step)
        # The paper subtracts the mean step for "down", but that mean is already negative.
        return recent.last + step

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
        leaves = full((series, 2 ** (self.depth - 1), 2), np.result_type(TALLY, 1j))
        return PatternTreeState(leaves, recent, Spread.empty(series))

    def pool(self, state: PatternTreeState) -> PatternTreeState:
        fresh = self.init(1, state.last.dtype)
        return fresh._replace(leaves=total(state.leaves), steps=state.steps.pool())

    def unpack(self, state: PatternTreeState, branching: bool) -> TreeCarry:
        every = ties.EVERY if branching and self.direction == "counts" else 1
        table = NodeTable.from_leaves(state.leaves, every)
        return TreeCarry(table, state.recent, state.steps)

    def pack(self, work: TreeCarry) -> PatternTreeState:
        return PatternTreeState(work.table.leaves, work.recent, work.steps)

    def to_arrays(self, state: PatternTreeState) -> NamedArrays:
        """Store the leaves in the order of `state.counts`, which is that of `history`."""
        leaves = np.asarray(state.leaves).swapaxes(1, 2).reshape(-1, 2**self.depth)
        return named(
            last=state.recent.last,
            previous=state.recent.previous,
            history=state.recent.history,
            history_length=state.recent.held,
            leaf_counts=leaves.real,
            leaf_sums=leaves.imag,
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
        return PatternTreeState(tallies(counts, sums), recent, steps)
