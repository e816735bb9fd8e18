"""The counts and sums of a block of trees, laid out for the loop."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt

from ptjax.models.arithmetic import barrier
from ptjax.models.parts import take
from ptjax.models.pattern_tree.state import Leaves

INDEX = np.uint32  # unsigned, so that XLA checks one bound and not two
# Each index takes two neighbouring cells of a flat table, which is faster than a row of two.
_PAIRS = lax.ScatterDimensionNumbers((1,), (), (0,))


class Outcomes(NamedTuple):
    """The count and the sum of the steps that followed a context, in each direction."""

    downs: Float[Array, "*series"]
    down_sum: Float[Array, "*series"]
    ups: Float[Array, "*series"]
    up_sum: Float[Array, "*series"]

    @property
    def lead(self) -> Float[Array, "*series"]:
        """How many more steps went up than down."""
        return self.ups - self.downs

    def seen(self, up: Bool[Array, "*series"]) -> Float[Array, "*series"]:
        return jnp.where(up, self.ups, self.downs)

    def mean_step(self, up: Bool[Array, "*series"]) -> Float[Array, "*series"]:
        """Return the mean step in one direction, 0 if there is none."""
        return jnp.where(up, self.up_sum, self.down_sum) / jnp.maximum(self.seen(up), 1)


class Level(NamedTuple):
    """A level that the table holds."""

    depth: int  # of its tree, which learns once it has seen so many directions
    level: int
    start: int  # its first context in a series' part of the table


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NodeTable:
    """A `(series, nodes)` tensor with the leaves of each depth, and some levels above them.

    The cells are real, since on a GPU a complex scatter-add copies the whole table.
    """

    cells: Float[Array, " series*nodes*count_sum"]
    levels: tuple[Level, ...] = field(metadata={"static": True})  # deepest first
    every: int = field(metadata={"static": True})

    @classmethod
    def from_leaves(cls, leaves: list[Leaves], every: int) -> Self:
        """Hold the leaves of these trees, and one level in `every` above them."""
        levels, parts, start = [], [], 0
        for nodes in leaves:
            series, depth = len(nodes), nodes.shape[1].bit_length()
            for level in range(depth, 0, -every):
                if level < depth:
                    nodes = nodes.reshape(series, 2 ** (level - 1), 2**every, 4).sum(axis=2)
                levels.append(Level(depth, level, start))
                parts.append(nodes.reshape(series, 2 ** (level + 1)))
                start += 2 ** (level - 1)
        return cls(jnp.concatenate(parts, axis=1).ravel(), tuple(levels), every)

    @property
    def leaf_levels(self) -> tuple[Level, ...]:
        return tuple(level for level in self.levels if level.level == level.depth)

    @property
    def leaves(self) -> list[Leaves]:
        nodes = self.cells.reshape(-1, self.contexts, 2, 2)
        return [nodes[:, at : at + 2 ** (level - 1)] for _, level, at in self.leaf_levels]

    @property
    def depth(self) -> int:
        """The directions in a history."""
        return self.levels[0].depth

    @property
    def contexts(self) -> int:
        """The contexts of one series."""
        return sum(2 ** (level.level - 1) for level in self.levels)

    @property
    def rows(self) -> Float[Array, "series*contexts outcomes"]:
        return self.cells.reshape(-1, 4)

    def add(
        self,
        history: Int[Array, " series"],
        up: Int[Array, " series"],
        step: Float[Array, " series"],
        held: Int[Array, " series"],
    ) -> Self:
        """Add `step`, which followed `history`, to its nodes in the trees no deeper than `held`."""
        cells, (up, held) = self.cells, barrier((up, held))
        amount = jnp.stack([jnp.ones(len(step), cells.dtype), step.astype(cells.dtype)], axis=1)
        # A GPU launches one scatter for all levels. A CPU would have to copy `amount` for each.
        for levels in [self.levels] if self.every == 1 else zip(self.levels):
            nodes = 2 * self._row(levels, history) + up.astype(INDEX)[None]
            learns = held[None] >= _column([level.depth for level in levels], np.int32)
            firsts = jnp.where(learns, 2 * nodes, 2 * nodes + len(cells)).reshape(-1, 1)
            amounts = jnp.tile(amount, (len(levels), 1))
            cells = lax.scatter_add(
                cells, firsts, amounts, _PAIRS, unique_indices=True, mode="drop"
            )
        return replace(self, cells=cells)

    def outcomes(self, levels: tuple[Level, ...], history: Int[Array, " series"]) -> Outcomes:
        """Read the current context at these levels, as arrays of (level, series)."""
        rows = take(self.rows, barrier(self._row(levels, history)))
        return Outcomes(*(rows[..., field] for field in range(4)))

    def _row(
        self, levels: tuple[Level, ...], history: Int[Array, " series"]
    ) -> UInt[Array, "level series"]:
        """A level's context is the last `level - 1` directions."""
        starts = _column([level.start for level in levels], INDEX)
        older = _column([self.depth - level.level + 1 for level in levels], INDEX)
        series = jnp.arange(len(history), dtype=INDEX)[None]
        return series * self.contexts + starts + (history.astype(INDEX)[None] >> older)


def _column(values: list[int], dtype: type) -> Int[np.ndarray, "level 1"]:
    return np.array(values, dtype)[:, None]
