"""Pattern trees of several depths as one tree, so that a sweep scores them all in one pass.

The leaves of depth d are level d of a deeper tree, but for the first few steps: a tree learns only
once it has seen a whole pattern. So here each level starts to learn when its own depth would, and
a tie is settled from that level's nodes. Each depth then forecasts exactly as it would alone.

A GPU cannot branch on a tie, so there the table also holds the levels above each depth's leaves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from ptjax.models.base import Sample
from ptjax.models.parts import full
from ptjax.models.pattern_tree.model import PatternTree, TreeCarry
from ptjax.models.pattern_tree.state import PatternTreeState


@dataclass(frozen=True)
class NestedTrees(PatternTree):
    """A tree that also forecasts as those of the `shallower` depths would.

    Its state has a list of leaves, and its forecast a row, for each depth from the deepest down.
    """

    shallower: tuple[int, ...] = ()

    @property
    def depths(self) -> tuple[int, ...]:
        return self.depth, *self.shallower

    def update(self, work: TreeCarry, sample: Sample) -> TreeCarry:
        return super().update(work, sample)._replace(steps=work.steps)  # only quantiles need them

    def predict(self, work: TreeCarry) -> Float[Array, "depth series"]:
        return work.recent.last[None] + self.next_steps(work)

    def init(self, series: int, dtype: np.dtype) -> Any:
        states: list[Any] = [PatternTree(depth).init(series, dtype) for depth in self.depths]
        return states[0]._replace(leaves=[state.leaves for state in states])

    def unpack(self, state: PatternTreeState, branching: bool) -> TreeCarry:
        # These trees are never pooled, so each is empty until it has seen a whole pattern.
        return super().unpack(state, branching)._replace(fresh=full(len(state.last), bool, True))

    def pack(self, work: Any) -> PatternTreeState:
        return PatternTreeState(work.table.leaves, work.recent, work.steps)
